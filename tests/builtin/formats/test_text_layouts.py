"""Headings of several lines, blocks, long tables and lists in cells are read as they are meant."""

import datetime as dt
import itertools
import warnings
from fractions import Fraction

import numpy as np
import pytest

import ecgcodec
from ecgcodec import EcgCodecWarning
from ecgcodec.errors import UsageError
from ecgcodec_builtin.formats.text import pages
from sources import rebuilt, waves

pytestmark = pytest.mark.filterwarnings("error::ecgcodec.EcgCodecWarning")
COUNTS = waves(600).astype(int)
VALUES = COUNTS / 200
START = dt.datetime(2021, 3, 14, 9, 30)


@pytest.fixture(autouse=True, params=[1 << 20, 3000], ids=["one page", "many pages"])
def page_size(request, monkeypatch):
    monkeypatch.setattr(pages, "PAGE_BYTES", request.param)


def read(text, fs=None, encoding="utf-8", **options):
    data = text.encode(encoding)
    recording = ecgcodec.read(data, format="text", fs=fs, format_options=options)
    assert rebuilt(recording) == data
    return recording


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def labels(recording):
    return [(signal.name, signal.unit) for signal in recording.signals]


def labchart(start=START, titles="II\tBP", interval=0.004, timed=True, remarks=None):
    days = (start - dt.datetime(1899, 12, 30)) / dt.timedelta(1)
    rows = [[f"{n * interval:g}"] * timed + row for n, row in enumerate(VALUES.tolist())]
    for row, remark in (remarks or {}).items():
        rows[row].append(remark)
    return (
        f"Interval=\t{interval} s\nExcelDateTime=\t{days:.16e}\t{start:%m/%d/%y %H:%M:%S}\n"
        f"TimeFormat=\tStartOfBlock\nChannelTitle=\t{titles}\nRange=\t5.000 mV\t2.000 V\n"
        "UnitName=\t*\tmmHg\nTopValue=\t*\t250\nBottomValue=\t*\t-250\n" + lines(rows, "\t")
    )


@pytest.mark.parametrize("separator", [",", "\t", ";"])
@pytest.mark.parametrize("order", list(itertools.permutations(range(3))), ids=str)
def test_names_units_and_counts_are_read_in_any_order(order, separator):
    warnings.filterwarnings("ignore", ".*is taken as a heading")
    heading = [("ECG", "Resp"), ("mV", "V"), (600, 600)]
    recording = read(lines([*(heading[n] for n in order), *VALUES.tolist()], separator), fs=250)
    assert labels(recording) == [("ECG", "mV"), ("Resp", "V")]
    np.testing.assert_array_equal(recording.physical, VALUES)


@pytest.mark.parametrize(
    "heading",
    [
        "600\nI,II\n",
        "I,II\n250,250\n600,600\n",
        "I,II\nHz,250,250\n",
        "I,II\nSamples,600\n",
        "I,II\nGain:,1,1\n",
        "2\n250\n600\n",
        "1615714200.000000,1615714200.000000\n250.000000,250.000000\n",
        "I,II\n20000,20000\n",
    ],
)
@pytest.mark.parametrize("table", [COUNTS, VALUES], ids=["counts", "values"])
def test_number_in_a_heading_is_no_sample(heading, table):
    warnings.filterwarnings("ignore", ".*is taken as a heading")
    np.testing.assert_array_equal(read(heading + lines(table.tolist()), fs=250).physical, table)


def test_biopac_has_names_and_units_above_and_counts_below():
    heading = (
        "a.acq\n4 msec/sample\n2 channels\nECG\nmV\nRSP\nVolts\nmin\tCH1\tCH2\t\n\t600\t600\t\n"
    )
    rows = ([f"{n / 15000:.6g}", *row, ""] for n, row in enumerate(VALUES.tolist()))
    recording = read(heading + lines(rows, "\t"))
    assert (labels(recording), recording.fs) == ([("ECG", "mV"), ("RSP", "V")], 250)
    np.testing.assert_array_equal(recording.physical, VALUES)


@pytest.mark.parametrize("timed", [True, False])
def test_labchart_labels_belong_to_the_channels_with_or_without_times(timed):
    recording = read(labchart(timed=timed))
    assert labels(recording) == [("II", "mV"), ("BP", "mmHg")]
    assert (recording.fs, recording.start_time) == (250, START)
    np.testing.assert_array_equal(recording.physical, VALUES)


@pytest.mark.parametrize("empty", ["", "\t", "\tNaN"])
@pytest.mark.parametrize("timed", [True, False])
def test_labchart_channel_without_samples_moves_no_label(timed, empty):
    remarks = dict.fromkeys(range(600), empty[1:]) if empty else {}
    recording = read(labchart(titles="II\tBP\tResp", timed=timed, remarks=remarks))
    assert labels(recording) == [("II", "mV"), ("BP", "mmHg")]
    np.testing.assert_array_equal(recording.physical, VALUES)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("timed", [True, False])
def test_blocks_of_the_same_signals_are_stretches_at_their_own_times(timed, encoding):
    blocks = (labchart(START + dt.timedelta(0, later), timed=timed) for later in (0, 10, 60))
    recording = read("".join(blocks), encoding=encoding)
    spans = [(segment.start, segment.length) for segment in recording.signals[0].segments]
    assert spans == [(0, 600), (2500, 600), (15000, 600)]
    np.testing.assert_array_equal(recording.physical[15000:], VALUES)


def test_blocks_of_other_signals_are_groups_with_their_own_start_and_annotations():
    later = START + dt.timedelta(hours=1)
    source = read(
        labchart(remarks={250: "#* rest"})
        + labchart(later, "V1\tBP", 0.002, remarks={500: "#2 cuff #* stand up"})
    )
    for recording in (source, ecgcodec.read(ecgcodec.compress(source, level="fast"))):
        assert recording.group_starts == {"block 1": START, "block 2": later}
        first, second = map(recording.group, recording.groups)
        assert (first.fs, second.fs, labels(second)[0]) == (250, 500, ("V1", "mV"))
        assert [(note.time, note.text) for note in first.annotations] == [(1, "rest")]
        assert [(note.time, note.text) for note in second.annotations] == [
            (1, "cuff"),
            (1, "stand up"),
        ]
        assert recording.comments
        np.testing.assert_array_equal(second.physical, VALUES)


def test_block_of_one_row_keeps_its_heading_out_of_the_samples():
    short = "".join(labchart(START + dt.timedelta(0, 10)).splitlines(True)[:9])
    recording = read(labchart() + short + labchart(START + dt.timedelta(0, 20)))
    assert [segment.length for segment in recording.signals[0].segments] == [600, 1, 600]


def test_remark_in_a_later_stretch_has_its_true_time():
    later = labchart(START + dt.timedelta(0, 10), remarks={1: "#2 cuff"})
    (note,) = read(labchart() + later).annotations
    assert (note.time, note.text, note.channel) == (Fraction("10.004"), "cuff", 1)


def test_blocks_without_times_follow_each_other_with_a_warning():
    block = "Sample rate: 250 Hz\nSamples: 600\nI,II\n" + lines(COUNTS.tolist())
    with pytest.warns(EcgCodecWarning, match="without a gap"):
        recording = read(block + "\n" + block)
    np.testing.assert_array_equal(recording.digital, np.tile(COUNTS, (2, 1)))


@pytest.mark.parametrize("column", [0, 1, 2])
@pytest.mark.parametrize(
    ("name", "time"),
    [
        ("time", lambda n: f"{n / 250:.3f}"),
        ("t (ms)", lambda n: 4 * n),
        ("timestamp_us", lambda n: 1615714200_000000 + 4000 * n),
        ("sensor timestamp [ns]", lambda n: 599616000_000000000 + 4_000_000 * n),
        ("Elapsed (min)", lambda n: f"{n / 15000:.7f}"),
        ("when", lambda n: f"{START + dt.timedelta(0, n / 250):%Y-%m-%dT%H:%M:%S.%f}"),
        ("x", lambda n: f"{n / 250:.3f}"),
        (None, lambda n: f"{n / 250:.3f}"),
        (None, lambda n: 1615714200_000 + 4 * n),
    ],
)
def test_time_is_found_in_any_column_and_unit(column, name, time):
    warnings.filterwarnings("ignore", ".*(only rises|has no unit)")
    rows = [[*row[:column], time(n), *row[column:]] for n, row in enumerate(COUNTS.tolist())]
    names = ["I", "II"]
    recording = read(lines([[*names[:column], name, *names[column:]]] * bool(name) + rows))
    assert recording.fs == 250
    np.testing.assert_array_equal(recording.digital, COUNTS)


@pytest.mark.parametrize("between", ["", "0", "-1", "repeated"])
def test_rows_between_the_stamps_of_packets_count_too(between):
    def stamp(n):
        return 1000 + n // 25 * 100 if n % 25 == 0 or between == "repeated" else between

    recording = read("time (ms),ECG\n" + lines((stamp(n), c) for n, c in enumerate(COUNTS[:, 0])))
    assert recording.fs == 250
    np.testing.assert_array_equal(recording.digital, COUNTS[:, :1])


def test_row_of_units_with_a_dash_is_no_row_of_missing_samples():
    recording = read("time,ECG\nms,-\n" + lines((4 * n, c) for n, c in enumerate(COUNTS[:, 0])))
    assert recording.fs == 250
    np.testing.assert_array_equal(recording.digital, COUNTS[:, :1])


def test_bracket_inside_a_word_opens_no_list():
    assert len(read(strips().replace("T09:30:00", "T09:30:00 [approx")).signals) == 2


def test_comma_and_space_part_numbers_with_decimal_commas():
    rows = ([f"{value:.3f}".replace(".", ",") for value in row] for row in VALUES)
    recording = read("%Sample Rate = 250.0 Hz\n" + lines(rows, ", "))
    assert recording.fs == 250
    np.testing.assert_array_equal(recording.physical, VALUES)


def test_commas_that_are_both_decimal_marks_and_separators_get_a_warning():
    text = lines([f"{value:.3f}".replace(".", ",") for value in row] for row in VALUES / 10)
    with pytest.warns(EcgCodecWarning, match="every other one is decimal"):
        read(text, fs=250)


def test_statement_with_a_word_for_each_column_names_none():
    recording = read("%Channels = 3\n" + lines(waves(600, 3).tolist()), fs=250)
    assert labels(recording)[0] == ("lead 1", "")


@pytest.mark.parametrize("run", [1, 50, 600], ids=["interleaved", "packets", "runs"])
@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (0, 2, 1)], ids=str)
@pytest.mark.parametrize(
    ("title", "names", "read_as"),
    [
        ("lead", ["I", "II"], ["I", "II"]),
        ("type", ["V1", "V2"], ["V1", "V2"]),
        ("channel", [0, 1], ["channel 0", "channel 1"]),
        ("sensor", ["left", "right"], ["left", "right"]),
    ],
)
def test_column_that_names_the_channel_gives_a_signal_for_each(run, order, title, names, read_as):
    rows = [("time", title, "value")] + [
        (f"{n / 250:.3f}", names[lead], COUNTS[n, lead])
        for first in range(0, 600, run)
        for lead in range(2)
        for n in range(first, first + run)
    ]
    recording = read(lines([row[n] for n in order] for row in rows))
    assert ([signal.name for signal in recording.signals], recording.fs) == (read_as, 250)
    np.testing.assert_array_equal(recording.digital, COUNTS)


def mixed_log():
    rows = [("timestamp", "source", "value")]
    for n, count in enumerate(COUNTS[:, 0]):
        stamp = f"{START + dt.timedelta(0, n / 100):%Y-%m-%d %H:%M:%S.%f}"
        rows += [(stamp, "ECG", count)] + [(stamp, "HR", 60 + n // 100)] * (n % 100 == 50)
    return lines(rows)


def test_slow_channel_in_a_log_is_a_group_with_its_own_rate_and_start():
    warnings.filterwarnings("ignore", ".*no even times")  # A small page holds one of its rows.
    recording = read(mixed_log())
    np.testing.assert_array_equal(recording.digital, COUNTS[:, :1])
    rates = recording.group("HR")
    assert (recording.fs, rates.fs, rates.start_time) == (100, 1, START + dt.timedelta(0, 0.5))
    assert rates.digital[:, 0].tolist() == list(range(60, 66))


def test_column_that_may_name_channels_names_the_option_that_says_so():
    rows = ((["left", "right"][n // 300], count) for n, count in enumerate(COUNTS[:, 0]))
    text = "side,value\n" + lines(rows)
    with pytest.warns(EcgCodecWarning, match="channel=1"):
        assert len(read(text, fs=250).signals) == 1
    assert labels(read(text, fs=250, channel=1)) == [("left", ""), ("right", "")]


def strips(cell='"{}"', between=",", separator=","):
    rows = [("date", "frequency", "duration", "signal", "note")] + [
        (f"2021-03-{14 + n}T09:30:00", 300, 2, cell.format(between.join(map(str, strip))), "ok")
        for n, strip in enumerate(COUNTS.T)
    ]
    return lines(rows, separator)


@pytest.mark.parametrize(
    "style",
    [
        ('"{}"', ",", ","),
        ('"[{}]"', ", ", ","),
        ("[{}]", "  ", ","),
        ("[{}]", ",", ","),
        ("{}", " ", ","),
        ("{}", ";", ","),
        ("{}", ",", ";"),
        ("{}", ",", "\t"),
    ],
    ids=str,
)
def test_each_list_in_a_cell_is_a_strip_with_its_own_start(style):
    recording = read(strips(*style))
    assert list(recording.group_starts.values()) == [START, START + dt.timedelta(1)]
    assert [signal.fs for signal in recording.signals] == [300, 300]
    np.testing.assert_array_equal([signal.digital for signal in recording.signals], COUNTS.T)


def test_list_without_a_rate_asks_for_it():
    strip = "  ".join(map(str, COUNTS[:, 0]))
    text = f"id,reading_time,heart_rate,samples\na1,Sun Mar 14 09:30:00 UTC 2021,71,[{strip}]\n"
    with pytest.raises(UsageError, match="--fs"):
        read(text)
    recording = read(text, fs=250)
    assert recording.start_time == START
    np.testing.assert_array_equal(recording.digital, COUNTS[:, :1])


def test_short_lists_whose_times_follow_on_are_packets_of_one_signal():
    packets = enumerate(COUNTS[:, 0].reshape(-1, 25).tolist())
    recording = read("time (s),ecg\n" + lines((f"{n / 10:g}", f'"{p}"') for n, p in packets))
    assert recording.fs == 250
    np.testing.assert_array_equal(recording.digital, COUNTS[:, :1])


@pytest.mark.parametrize(
    "text", [mixed_log(), strips(), labchart() + labchart(titles="I\tBP")], ids=range(3)
)
def test_lossy_restore_of_several_series_reads_within_the_bound(text, tmp_path):
    warnings.simplefilter("ignore")
    source = read(text)
    assert source.envelope.format.version == 2
    packed = ecgcodec.compress(source, max_error=3, codec="near-lossless")
    (path,) = ecgcodec.restore(packed, tmp_path)
    pairs = zip(ecgcodec.read(path, format="text").signals, source.signals, strict=True)
    assert 0 < max(np.abs(a.physical - b.physical).max() * b.gain for a, b in pairs) < 3.001


def test_plain_table_needs_only_the_first_version():
    assert read(labchart()).envelope.format.version == 1


@pytest.mark.parametrize("line", ["Gain: 200 adu/mV", "Resolution: 5 uV", "Scale,0.005 mV/LSB"])
def test_gain_with_a_unit_calibrates_the_counts(line):
    recording = read(f"{line}\nI,II\n" + lines(COUNTS.tolist()), fs=250)
    factor = {"mV": 1, "uV": 1000}[recording.signals[0].unit]
    np.testing.assert_allclose(recording.physical, VALUES * factor)


def test_bare_gain_leaves_counts_uncalibrated_until_the_option_settles_it():
    text = "Units: mV\nGain: 200\nI,II\n" + lines(COUNTS.tolist())
    with pytest.warns(EcgCodecWarning, match="'Gain: 200'.*gain=N"):
        assert not read(text, fs=250).signals[0].calibrated
    np.testing.assert_array_equal(read(text, fs=250, gain=200).physical, VALUES)


def test_heading_is_decoded_by_the_character_set_that_it_declares():
    text = "# charset: windows-1251\n" + "Сигнал,Пульс\n" + lines(COUNTS.tolist())
    assert labels(read(text, fs=250, encoding="cp1251")) == [("Сигнал", ""), ("Пульс", "")]


TIMES = [f"{n / 250:.3f}" for n in range(600)]
TIMED = lines([time, *row] for time, row in zip(TIMES, VALUES.tolist(), strict=True))


@pytest.mark.parametrize(
    "heading",
    [
        "I,II\nmV,mV\n0,0\n600,600\n",
        "I,II\nmV,mV\n0.004,0.004\n9000,9000\n",
        "I,II\n-5,-10\n5,10\nmV,mV\n",
        "I,II\nmV,mV\n0.005,0.0025\n",
        "1,0.5\n2,0.25\n3,-1\n4,0\n5,0\n6,0\nI,II\nmV,mV\n",
    ],
)
def test_settings_and_fractions_in_a_heading_are_no_samples(heading):
    warnings.filterwarnings("ignore", ".*taken as a heading")
    recording = read(heading + lines(COUNTS.tolist()), fs=250)
    assert labels(recording) == [("I", "mV"), ("II", "mV")]
    np.testing.assert_array_equal(recording.digital, COUNTS)


@pytest.mark.parametrize(
    "row", ["N,600,600", "0,600,600", "Hz,250,250", "Mittel,0.1,0.2\nSD,1,2", "Max,5,5"]
)
def test_row_with_a_key_in_place_of_its_time_is_no_sample(row):
    warnings.filterwarnings("ignore", ".*taken as a heading")
    np.testing.assert_array_equal(read(f"time,I,II\ns,mV,mV\n{row}\n{TIMED}").physical, VALUES)


def test_first_sample_that_equals_the_number_of_rows_gets_a_warning():
    text = "time,ECG\n" + lines(zip(["0", *TIMES], [600, *COUNTS[:, 0] + 600], strict=True))
    with pytest.warns(EcgCodecWarning, match="equals the number of rows.*skip=N"):
        read(text, fs=250)


@pytest.mark.parametrize("columns", [1, 2])
def test_last_sample_that_equals_the_number_of_rows_gets_a_warning(columns):
    with pytest.warns(EcgCodecWarning, match="last row.*equals the number of rows"):
        read(lines([*VALUES[:, :columns].tolist(), [600] * columns]), fs=250)


@pytest.mark.parametrize("row", [0, 3])
def test_sample_that_equals_the_number_of_rows_below_it_by_chance_is_kept(row):
    counts = COUNTS + np.array([5, 599 - row - COUNTS[row, 1]])
    np.testing.assert_array_equal(read("I,II\n" + lines(counts.tolist()), fs=250).digital, counts)


def test_labels_without_a_cell_for_the_times_belong_to_the_signals():
    assert labels(read("ECG,Resp\nmV,V\n" + TIMED)) == [("ECG", "mV"), ("Resp", "V")]


def test_lone_row_may_have_a_unit_for_one_column_and_a_name_for_another():
    recording = read("sec,ECG\n" + lines(zip(TIMES, COUNTS[:, 0], strict=True)))
    assert (labels(recording), recording.fs) == ([("ECG", "")], 250)


@pytest.mark.parametrize(
    "heading", ["600\nI,II\n", "mV,mV\n600,600\nI,II\n", "Trial,{}\n", "[Run {}]\n"]
)
def test_number_in_a_later_heading_is_no_sample(heading):
    warnings.filterwarnings("ignore", ".*(taken as a heading|without a gap)")
    text = "".join(heading.format(n) + lines(VALUES.tolist()) for n in (1, 2))
    np.testing.assert_array_equal(read(text, fs=250).physical, np.tile(VALUES, (2, 1)))


@pytest.mark.parametrize(
    "heading", ["{}\n", "# Lead {}\n", "[{}]\n", "Channel: {}\nUnit: mV\n", "{}\ntime,value\n"]
)
def test_each_lead_in_a_block_of_its_own_is_a_signal(heading):
    def block(name, values):
        columns = (TIMES, values) if "time" in heading else (values,)
        return heading.format(name) + lines(zip(*columns, strict=True))

    signals = read(block("I", VALUES[:, 0]) + block("II", VALUES[:, 1]), fs=250).signals
    assert [signal.name for signal in signals] == ["I", "II"]
    np.testing.assert_array_equal([signal.physical for signal in signals], VALUES.T)


@pytest.mark.parametrize("later", ["V1,V2\n", "\nleft,right\n", "Beats\nindex,rr\n"])
def test_rows_below_other_names_do_not_go_on_with_the_same_signals(later):
    recording = read("I,II\n" + lines(COUNTS.tolist()) + later + lines(COUNTS.tolist()), fs=250)
    assert len(recording.groups) == 2
    np.testing.assert_array_equal(recording.digital, COUNTS)


def test_each_block_has_its_own_baseline():
    heading = "Gain: 200 adu/mV\nBaseline: {}\nI,II\n"
    text = "".join(heading.format(zero) + lines((COUNTS + zero).tolist()) for zero in (0, 1024))
    np.testing.assert_array_equal(read(text, fs=250).group("block 2").physical, VALUES)


def test_marker_that_is_like_a_key_opens_no_block():
    rows = (["baseline" * (n == 300), *row] for n, row in enumerate(VALUES.tolist()))
    np.testing.assert_array_equal(read("event,I,II\n" + lines(rows), fs=250).physical, VALUES)


def test_days_of_a_spreadsheet_give_the_rate():
    rows = ((44269.375 + n / 250 / 86400, count) for n, count in enumerate(COUNTS[:, 0]))
    with pytest.warns(EcgCodecWarning, match="86400 s"):
        assert read("time,ECG\n" + lines(rows)).fs == 250


def test_times_that_may_be_minutes_name_the_option():
    rows = ((f"{n / 15000:.7f}", count) for n, count in enumerate(COUNTS[:, 0]))
    with pytest.warns(EcgCodecWarning, match="has no unit.*--fs"):
        read("time,ECG\n" + lines(rows))


def test_second_column_of_times_with_another_rate_gets_a_warning():
    rows = ((n / 250, a, n / 25, b) for n, (a, b) in enumerate(COUNTS.tolist()))
    with pytest.warns(EcgCodecWarning, match="column 3 give 25 Hz"):
        read("time (s),ECG,time (s),Resp\n" + lines(rows))


def test_rows_between_stamps_may_leave_out_their_last_cell():
    rows = ([count, 4 * n][: 1 + (n % 73 == 0)] for n, count in enumerate(COUNTS[:, 0]))
    recording = read("ECG,time (ms)\n" + lines(rows))
    assert recording.fs == 250
    np.testing.assert_array_equal(recording.digital, COUNTS[:, :1])


@pytest.mark.parametrize("run", [1, 600], ids=["interleaved", "runs"])
@pytest.mark.parametrize("names", [("chest", "wrist"), (101, 205)], ids=str)
def test_column_within_whose_names_the_times_rise_names_the_channels(names, run, monkeypatch):
    monkeypatch.setattr(pages, "PAGE_BYTES", 1 << 20)  # Only the first page is looked at.
    rows = [
        (TIMES[n], names[lead], COUNTS[n, lead])
        for first in range(0, 600, run)
        for lead in range(2)
        for n in range(first, first + run)
    ]
    np.testing.assert_array_equal(read("time,id,ecg\n" + lines(rows)).digital, COUNTS)


def test_numbers_that_take_turns_name_the_option_for_channels():
    with pytest.warns(EcgCodecWarning, match="in turn.*channel=1"):
        read("a,b\n" + lines((1 + n % 2, count) for n, count in enumerate(COUNTS.flat)), fs=250)


def test_lead_with_fewer_rows_and_no_times_gets_a_warning():
    rows = [*(("I", count) for count in COUNTS[:, 0]), *(("II", c) for c in COUNTS[:500, 1])]
    with pytest.warns(EcgCodecWarning, match="only 500 of 600 rows"):
        read("lead,value\n" + lines(rows), fs=250)


def cell(values):
    return f'"{",".join(map(str, values))}"'


def test_lists_of_times_and_of_beats_beside_a_strip_are_no_leads():
    text = f"fs,time,ecg,rr\n250,{cell(TIMES)},{cell(COUNTS[:, 0])},{cell([800] * 9)}\n"
    with pytest.warns(EcgCodecWarning, match="'rr' is not as long"):
        np.testing.assert_array_equal(read(text).digital, COUNTS[:, :1])


@pytest.mark.parametrize(
    ("names", "cells"), [("rate,sampling_frequency", "120,250"), ("frequency (kHz)", "0.25")]
)
def test_rate_of_a_strip_is_its_sampling_rate_in_its_unit(names, cells):
    assert read(f"{names},signal\n{cells},{cell(COUNTS[:, 0])}\n").fs == 250


def test_rate_of_a_strip_that_may_be_the_hearts_names_the_option():
    with pytest.warns(EcgCodecWarning, match="only 71 Hz.*--fs"):
        read(f"rate,signal\n71,{cell(COUNTS[:, 0])}\n")


def test_each_strip_has_the_name_and_gain_of_its_own_row():
    rows = [("I", 250, 200, cell(COUNTS[:, 0])), ("II", 250, 400, cell(2 * COUNTS[:, 1]))]
    recording = read("name,fs,gain (adu/mV),samples\n" + lines(rows))
    assert labels(recording) == [("I", "mV"), ("II", "mV")]
    np.testing.assert_array_equal(recording.physical, VALUES)


@pytest.mark.parametrize(
    "line",
    [
        "fs=250 Hz, gain=200 adu/mV, baseline=24",
        "Gain: 200 adu/mV, 12 bit; Baseline: 24; Filter: 40 Hz",
        "Gain: 200(24)/mV",
        "1 mV = 200 counts\nZero: 24",
    ],
)
def test_gain_is_found_among_other_statements(line):
    recording = read(f"{line}\nI,II\n" + lines((COUNTS + 24).tolist()), fs=250)
    np.testing.assert_array_equal(recording.physical, VALUES)


def test_hundreds_of_whole_millivolts_below_an_unknown_line_are_uncalibrated():
    text = "Units: mV\nGanancia: 200\nI,II\n" + lines(COUNTS.tolist())
    with pytest.warns(EcgCodecWarning, match="'Ganancia: 200'.*gain=N"):
        assert not read(text, fs=250).signals[0].calibrated


@pytest.mark.parametrize(
    "heading",
    [
        "Date: 2021-03-14\nTime: 09:30:00",
        "Start Date,14.03.2021\nStart Time,09:30:00",
        "Saved: 2022-01-01 10:00:00\nRecorded: 2021-03-14 09:30:00",
    ],
)
def test_start_is_that_of_the_recording_with_the_date_of_its_own_line(heading):
    assert read(f"{heading}\nI,II\n" + lines(COUNTS.tolist()), fs=250).start_time == START
