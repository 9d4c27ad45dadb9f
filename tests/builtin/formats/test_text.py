import dataclasses
import datetime as dt
import io
import json
import random
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecgcodec
from ecgcodec import EcgCodecWarning
from ecgcodec.errors import DamagedError, SourceError, UsageError
from ecgcodec.recording import BytesBlob
from ecgcodec_builtin.formats.text import pages
from sources import rebuilt, waves

pytestmark = pytest.mark.filterwarnings("error::ecgcodec.EcgCodecWarning")
COUNTS = waves(720)
VOLTS = COUNTS / 200


def read(text, encoding="utf-8", fs=None, **options):
    data = text.encode(encoding)
    recording = ecgcodec.read(data, format="text", fs=fs, format_options=options)
    assert not recording.envelope.reproducible or rebuilt(recording) == data
    return recording


def table(pattern, values=VOLTS, head=""):
    return head + "".join(
        pattern.format(*row, n=n, t=n / 360) for n, row in enumerate(values.tolist())
    )


def described(recording):
    return [(signal.name, signal.unit) for signal in recording.signals]


@pytest.mark.parametrize(
    "pattern",
    [
        "{},{}\n",
        "{:.3f};{:.6f}\r\n",
        "{:g}\t{:+.3f}\t\n",
        "{:9.3f} {:8.3f}\n",
        "{:9.3f}|{:<9.3f}\r",
        '"{}", "{}"\n',
        "{:+08.3f},{:.4E}\n",
        "{:.18e} {:.17g}\n",
        "{n},{},{},N\n",
        "{},,{},,\n",
    ],
)
def test_any_separator_and_formatting_is_read_and_costs_almost_nothing(pattern):
    recording = read(table(pattern), fs=360)
    np.testing.assert_allclose(recording.physical, VOLTS, rtol=1e-15)
    counter = 8 * len(VOLTS) * ("{n}" in pattern)
    assert "<" in pattern or recording.envelope.parts[0].size < len(VOLTS) + counter + 500


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16", "utf-16-be"])
def test_title_units_and_decimal_commas_are_read_in_any_encoding(encoding):
    head = "Résumé of 3 March;;\n\n# a remark\nZeit [s];II (µV);V5_mV\n"
    recording = read(head + table("{t:.4f};{};{}\n").replace(".", ","), encoding)
    np.testing.assert_array_equal(recording.physical, VOLTS)
    assert (recording.fs, described(recording)) == (360, [("II", "µV"), ("V5", "mV")])
    assert recording.comments == ("Résumé of 3 March;;", "# a remark")


@pytest.mark.parametrize(
    "values",
    [COUNTS * 0.005, COUNTS / 1365.3333333333333, (COUNTS / 200).astype(np.float32)],
    ids=["product", "quotient", "single"],
)
def test_floats_printed_in_full_become_their_integers(values):
    stream = io.StringIO()
    np.savetxt(stream, values, header="I II")
    for text in (stream.getvalue(), table("{t},{},{}\n", values, "time,I,II\n")):
        recording = read(text, fs=360)
        np.testing.assert_array_equal(recording.digital, COUNTS)
        assert described(recording) == [("I", ""), ("II", "")]


def test_floats_without_a_step_are_read_with_a_warning_and_kept_whole():
    values = np.sin(VOLTS + np.arange(720)[:, None])
    with pytest.warns(EcgCodecWarning, match="no common step"):
        recording = read(table("{},{}\n", values), fs=360)
    np.testing.assert_allclose(recording.physical, values, atol=1e-9)
    assert not recording.envelope.reproducible


@pytest.mark.parametrize(
    ("rate", "lead", "mark", "minus"),
    [
        ("Sample Rate,512 hertz", "Lead,Lead I\nUnit,µV", ".", "-"),
        ("Sample Rate,512 hertz", "Lead,Lead I\nUnit,µV", ",", "-"),
        ("Messrate,512 Hertz", "Ableitung,Ableitung I\nEinheit,µV", ",", "-"),
        ('Samplingsfrekvens,"512,0\xa0hertz"', "Avledning,Avledning I\nEnhet,µV", ",", "−"),
    ],
)
def test_apple_watch_is_one_lead_in_any_locale(rate, lead, mark, minus):
    values = COUNTS[:, :1] * 5.113
    head = (
        'Name,Jane Doe\nDate of Birth,"May 2, 1951"\nRecorded Date,2021-03-02 10:20:30 +0100\n'
        f'Symptoms,\nSoftware Version,1.90\nDevice,"Watch4,2"\n{rate}\n\n\n{lead}\n\n'
    )
    body = "".join(f"{value:.3f}".rstrip("0").rstrip(".") + "\n" for value in values[:, 0])
    recording = read(head + body.replace(".", mark).replace("-", minus))
    np.testing.assert_allclose(recording.physical, values, rtol=1e-12)
    assert (recording.fs, described(recording)) == (512, [("I", "µV")])
    assert recording.start_time == dt.datetime(2021, 3, 2, 10, 20, 30)


def test_opensignals_takes_rate_and_names_from_its_header():
    device = {"column": ["nSeq", "DI", "CH1"], "label": ["CH1"], "sensor": ["ECG"]}
    device |= {"sampling rate": 200, "date": "2021-3-2", "time": "7:3:4.5"}
    head = f"# OpenSignals Text File Format\n# {json.dumps({'00:07': device})}\n# EndOfHeader\n"
    rows = (f"{(n + 11) % 16}\t0\t{count + 512}\t\n" for n, count in enumerate(COUNTS[:, 0]))
    recording = read(head + "".join(rows))
    assert [(s.name, s.kind) for s in recording.signals] == [("DI", "other"), ("CH1", "ecg")]
    np.testing.assert_array_equal(recording.digital[:, 1], COUNTS[:, 0] + 512)
    assert (recording.fs, recording.start_time) == (200, dt.datetime(2021, 3, 2, 7, 3, 4, 500000))


def clock(n):
    return dt.datetime(2021, 3, 2, 10, 20, 59) + dt.timedelta(milliseconds=4 * n)


@pytest.mark.parametrize(
    ("label", "stamp", "fs"),
    [
        ("time", lambda n: f"{n / 360:.3f}", 360),
        ("t", lambda n: repr(n * 0.002), 500),
        ("Time (ms)", lambda n: 3 * n, 1000 / 3),
        ("timestamp [ns]", lambda n: 1614680430_000000000 + round(n * 1e9 / 130), 130),
        ("time", lambda n: f"{1614680430 + n / 256:.6f}", 256),
        ("day", lambda n: f"{clock(n):%d %b %Y %H:%M:%S.%f}", 250),
        ("when", lambda n: clock(n).isoformat(timespec="milliseconds") + "Z", 250),
        (
            "'Elapsed time'",
            lambda n: f"'{(n + 14900) // 15000}:{(n + 14900) % 15000 / 250:06.3f}'",
            250,
        ),
    ],
)
def test_column_of_times_gives_the_rate_and_is_no_signal(label, stamp, fs):
    rows = (f"{stamp(n)},{count}\n" for n, count in enumerate(COUNTS[:, 0]))
    recording = read(f"{label},ECG\n" + "".join(rows))
    assert (recording.fs, described(recording)) == (fs, [("ECG", "")])


@pytest.mark.parametrize(
    "head",
    [
        "Interval=\t0.004 s\nChannelTitle=\tECG\tResp\nRange=\t2.000 mV\t10.000 V\n",
        "rest.acq\n4 msec/sample\n2 channels\nsec\tECG\tResp\n\t720\t720\n",
        "'sample interval'\t'ECG'\t'Resp'\n'0.004 sec'\t'mV'\t'mV'\n",
    ],
    ids=["labchart", "biopac", "physionet"],
)
def test_laboratory_headings_give_rate_and_names(head):
    warnings.simplefilter("ignore")
    recording = read(table("{n}\t{}\t{}\n", head=head))
    assert (recording.fs, [s.name for s in recording.signals]) == (250, ["ECG", "Resp"])
    np.testing.assert_array_equal(recording.physical, VOLTS)


def test_row_of_units_is_read():
    recording = read(table("{t:.3f},{},{}\n", head="'Time','MLII','V5'\n'seconds','mV','mV'\n"))
    assert (recording.fs, described(recording)) == (360, [("MLII", "mV"), ("V5", "mV")])


def test_stamps_that_repeat_or_step_back_are_kept():
    times = np.arange(720) * 4
    times[100], times[300:] = times[99], times[300:] - 40
    rows = (f"{time},{count}" for time, count in zip(times, COUNTS[:, 0], strict=True))
    with pytest.warns(EcgCodecWarning, match="repeat or step back"):
        recording = read("time (ms),ECG\n" + "\n".join(rows))
    assert (recording.fs, len(recording.digital)) == (250, 720)


def test_empty_cells_are_missing_and_other_lines_are_no_rows():
    lines = table("{},{}\n").splitlines()
    lines[0], lines[5], lines[6], lines[7] = ",1", "NaN,NA", "2", "3,oops"
    lines[8], lines[400:400] = "oops,4", ["", "# a pause", ",", "I,II"]
    with pytest.warns(EcgCodecWarning, match=r"2, from line 405.*'oops' in line 9"):
        recording = read("I,II\n" + "\n".join(lines) + "\nTotal,5\n\n\0\1", fs=360)
    expected = VOLTS.copy()
    expected[[0, 5, 6, 7]] = [[np.nan, 1], [np.nan, np.nan], [2, np.nan], [3, np.nan]]
    expected[8] = np.nan, 4
    np.testing.assert_array_equal(recording.physical, expected)


@pytest.mark.parametrize("first", ["#DIV/0!,1,2", "about 0,1,2", "0,1,oops"])
def test_first_row_with_a_faulty_cell_is_no_heading(first):
    warnings.simplefilter("ignore")
    recording = read(table("{t:.4f},{},{}\n", head=f"time,I,II\n{first}\n"), fs=360)
    assert (described(recording), recording.physical.shape) == ([("I", ""), ("II", "")], (721, 2))


def test_line_with_a_number_and_its_unit_is_no_row():
    recording = read(table("{}\n", head="360 Hz\n"))
    assert (recording.fs, recording.physical.shape) == (360, (720, 1))


def test_columns_that_pandas_numbered_are_no_row():
    with pytest.warns(EcgCodecWarning, match="line 1 is taken as a heading"):
        recording = read(table("{n},{},{}\n", head=",0,1\n"), fs=360)
    np.testing.assert_array_equal(recording.physical, VOLTS)


def test_title_above_one_column_is_no_name():
    assert described(read(table("{}\n", head="Jane Doe\n\n"), fs=360)) == [("lead 1", "")]


@pytest.mark.parametrize(
    ("name", "row"), [("RECORDS", "1{n:03}\n"), ("index.csv", "{n},{},F,lr/{n},hr/{n},NORM,site\n")]
)
def test_list_of_records_is_not_taken_for_samples(tmp_path, name, row):
    (tmp_path / name).write_text(table(row))
    with pytest.raises(SourceError):
        ecgcodec.read(tmp_path / name, fs=360)


def test_list_on_one_line_is_one_lead():
    recording = read(", ".join(map(str, COUNTS[:, 0])) + "\n", fs=360)
    np.testing.assert_array_equal(recording.digital, COUNTS[:, :1])


def test_no_header_and_no_rate_asks_for_the_rate():
    with pytest.raises(UsageError, match="--fs"):
        read(table("{n},{}\n"))


def test_comma_that_may_be_either_asks_and_the_option_settles_it():
    text = "".join(f"{1 + n * n % 5},{100 + n * 377 % 900}\n" for n in range(99))
    with pytest.raises(UsageError, match=r"line 1.*separator=comma.*decimal=comma"):
        read(text, fs=360)
    assert read(text, fs=360, separator="comma").physical[1].tolist() == [2, 477]
    assert read(text, fs=360, decimal="comma").physical[1].tolist() == [2.477]


@pytest.mark.parametrize(("group", "decimal"), [(",", "point"), (".", "comma")])
def test_mark_that_may_group_thousands_asks_and_the_option_settles_it(group, decimal):
    text = table("{:,}\t{:,}\n", COUNTS * 9).replace(",", group)
    with pytest.raises(UsageError, match="decimals or thousands"):
        read(text, fs=360)
    np.testing.assert_array_equal(read(text, fs=360, decimal=decimal).digital, COUNTS * 9)


def test_prose_is_a_clear_error():
    with pytest.raises(SourceError, match="table"):
        read("Dear reader,\nthere is nothing here.\n", fs=360)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_large_file_is_read_in_pages_on_one_scale(monkeypatch, encoding):
    monkeypatch.setattr(pages, "PAGE_BYTES", 1000)
    values = VOLTS.copy()
    values[700, 0] = 0.00001
    text = table("{t:.3f},{},{}\n", values, "t,I,II\n")
    np.testing.assert_array_equal(read(text, encoding).physical, values)
    window = ecgcodec.read(text.encode(encoding), fs=360, sampfrom=333, sampto=555)
    np.testing.assert_array_equal(window.physical, values[333:555])


def test_damaged_template_is_reported_or_stays_within_its_page():
    recording = read(table("{t:.3f},{},{:.18e}\n", VOLTS[:40]).replace("0.08,", ".080,"), fs=360)
    sound, chance, outcomes = recording.envelope.parts[0].read(), random.Random(2), set()
    pages_start = 4 + int.from_bytes(sound[:4], "little")
    for _ in range(300):
        part = bytearray(sound)
        part[chance.randrange(pages_start, pages_start + 120)] = chance.choice(b"\0\1\2\3\4\n\xff")
        envelope = dataclasses.replace(recording.envelope, parts=(BytesBlob(bytes(part)),))
        try:
            outcomes.add(len(rebuilt(recording.replace(envelope=envelope))) < 1 << 22)
        except DamagedError:
            outcomes.add("damaged")
    assert outcomes == {True, "damaged"}


NUMBERS = st.from_regex(
    r"[-+]?(\d{1,3}\.?\d{0,3}|\.\d{1,3})(e-?0)?", fullmatch=True, alphabet="0123456789+-.e"
)


@given(st.lists(st.tuples(NUMBERS, st.sampled_from(["", " ", '"'])), min_size=1, max_size=20))
def test_every_spelling_of_a_number_has_its_value_and_comes_back(cells):
    text = "".join(f"7;{around}{number}{around}\n" for number, around in cells)
    recording = read(text, fs=360, time=0)
    assert recording.physical[:, 1].tolist() == [float(number) for number, _ in cells]


def european(value, pattern):
    return format(value, pattern).translate(str.maketrans(",.", ".,"))


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (lambda a, b: f"{a * 10:.2E},{b * 10:.2E}", {}),
        (lambda a, b: f"{a * 0.00685:.3g} {b * 0.00685:.3g}", {}),
        (lambda a, b: (f'"{european(a / 2, "g")}"' if a % 2 else f"{a // 2}") + f",{b}", {}),
        (lambda a, b: f"{european(a * 35.5, ',.1f')};{b}", {"decimal": "comma"}),
        (lambda a, b: f"{a * 100:,}\t{b / 4}", {"decimal": "point"}),
    ],
    ids=["few digits", "ragged", "some quoted", "thousands points", "thousands commas"],
)
def test_lossy_restore_holds_exactly_the_decoded_values(cells, options, tmp_path):
    text = "".join(cells(*row) + "\n" for row in COUNTS.tolist())
    (tmp_path / "ecg.txt").write_text(text)
    original = ecgcodec.read(tmp_path / "ecg.txt", fs=360, format_options=options)
    ecgcodec.write(tmp_path / "ecg.ecgz", original, max_error=7, level="fast")
    with warnings.catch_warnings(action="ignore"):
        ecgcodec.restore(tmp_path / "ecg.ecgz", tmp_path / "out")
    restored = ecgcodec.read(tmp_path / "out" / "ecg.txt", fs=360, format_options=options)
    decoded = ecgcodec.read(tmp_path / "ecg.ecgz").physical
    assert (decoded != original.physical).any()
    np.testing.assert_allclose(restored.physical, decoded, rtol=1e-12)


@pytest.mark.parametrize(("pattern", "hole"), [("{}\n", "\n"), ("{},{}\n", ",\n")])
def test_empty_row_that_may_be_a_missing_sample_is_not_dropped_silently(pattern, hole):
    with pytest.warns(EcgCodecWarning, match="empty lines are skipped.* 1, from line 11 "):
        read(table(pattern, VOLTS[:10]) + hole + table(pattern, VOLTS[10:]), fs=360)
    read(table(pattern + hole) + hole, fs=360)
    read(table(pattern) + 3 * hole, fs=360)


@pytest.mark.parametrize(("mark", "decimal"), [(",", "point"), (".", "comma")])
def test_mark_that_nothing_shows_to_be_decimal_gets_a_warning(mark, decimal):
    text = table("{:,}\t{:,}\n", COUNTS.astype(int) + 32000).replace(",", mark)
    with pytest.warns(EcgCodecWarning, match=f"thousands, give --read decimal={decimal}"):
        read(text, fs=360)
    np.testing.assert_array_equal(read(text, fs=360, decimal=decimal).digital - 32000, COUNTS)


def test_one_lead_beside_a_column_of_text_keeps_its_name():
    assert described(read(table("{},ok\n", head="II (mV),Remarks\n"), fs=360)) == [("II", "mV")]


def test_error_names_the_cells_that_were_not_understood():
    with pytest.raises(UsageError, match=r"column 1 is text, such as '0\.0000 s' in line 2"):
        read(table("{t:.4f} s,{},{}\n", head="time,I,II\n"))
