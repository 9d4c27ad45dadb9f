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


@pytest.mark.parametrize("between", ["", "0", "repeated"])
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
    (path,) = ecgcodec.restore(ecgcodec.compress(source, max_error=3), tmp_path)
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
