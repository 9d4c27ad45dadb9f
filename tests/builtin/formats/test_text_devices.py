"""What devices and other locales write is read rightly, or else its doubt is stated."""

import numpy as np
import pytest

import ecgcodec
from ecgcodec import EcgCodecWarning
from ecgcodec.errors import UsageError
from ecgcodec_builtin.formats.text import pages
from sources import rebuilt, waves

pytestmark = pytest.mark.filterwarnings("error::ecgcodec.EcgCodecWarning")
COUNTS = waves(720)[:, 0].astype(int)
ONE_COLUMN = "".join(f"{count}\n" for count in COUNTS)
TWO_COLUMNS = "".join(f"{count},{-count}\n" for count in COUNTS)


def read(text, fs=None, **options):
    recording = ecgcodec.read(text.encode(), format="text", fs=fs, format_options=options)
    assert rebuilt(recording) == text.encode()
    return recording


def timed(times, head="time (s),ECG\n"):
    return head + "".join(f"{time:.3f},{COUNTS[n % 720]}\n" for n, time in enumerate(times))


@pytest.mark.parametrize(
    ("line", "fs"),
    [
        ("Sample rate (kHz): 1", 1000),
        ("Sample rate [kHz],0.5", 500),
        ("Sample rate: 1 000 Hz", 1000),
        ("Sample rate: 2,000 Hz", 2000),
        ("Sample rate,500.000 Hz", 500),
        ("Sample rate,511,422 hertz", 511.422),
        ('Sample rate,"511,422"', 511.422),
        ("Sample rate,500,500", 500),
        ("Sampling interval (ms): 2", 500),
        ("ACC sample rate: 50 Hz\nECG sample rate: 500 Hz", 500),
        ("Näytteenottotaajuus,512 hertsiä", 512),
        ("Częstotliwość próbkowania,512 herców", 512),
    ],
)
def test_rate_is_read_however_the_heading_spells_it(line, fs):
    assert read(f"{line}\nI,II\n{TWO_COLUMNS}").fs == fs


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("Sample rate: 10,000 Hz", "decimals or thousands"),
        ("Sample rate,500,250", "one rate or two"),
        ("A sample rate: 50 Hz\nB sample rate: 500 Hz", "50 and 500 Hz"),
    ],
)
def test_rate_that_reads_two_ways_asks_and_the_option_settles_it(line, cause):
    with pytest.raises(UsageError, match=f"{cause}.*--fs"):
        read(f"{line}\nI,II\n{TWO_COLUMNS}")
    assert read(f"{line}\nI,II\n{TWO_COLUMNS}", fs=500).fs == 500


@pytest.mark.parametrize(
    ("group", "mark", "minus"),
    [
        (".", ",", "-"),
        (",", ".", "-"),
        ("\u202f", ",", "-"),
        ("\xa0", ",", "\u2212"),
        ("\u2019", ".", "-"),
        ("", ".", "\u200e-"),
    ],
)
@pytest.mark.parametrize("frames", [600, 661], ids=["ends flat", "ends on a peak"])
def test_peaks_with_a_thousands_mark_keep_their_values(group, mark, minus, frames):
    values = COUNTS[:frames] * 5.113
    body = "".join(f"{value:,.3f}\n" for value in values)
    body = body.translate(str.maketrans({",": group, ".": mark, "-": minus}))
    recording = read(f"Sample Rate,512 hertz\n\nLead,Lead I\nUnit,µV\n\n{body}")
    np.testing.assert_allclose(recording.physical, values[:, None], rtol=1e-12)


@pytest.mark.parametrize(
    "lines",
    [
        "Dérivation,Dérivation\xa0I\nUnité,µV",
        "リード,リードI\n単位,µV",
        "Отведение,Отведение I\nUnit,мкВ",
        "Kytkentä,I-kytkentä\nYksikkö,µV",
    ],
)
def test_apple_watch_names_its_lead_and_unit_in_other_scripts(lines):
    (signal,) = read(f"Sample Rate,512 hertz\n\n{lines}\n\n{ONE_COLUMN}").signals
    assert (signal.name, signal.unit) == ("I", "µV")


def test_units_in_polar_and_camel_case_labels_are_understood():
    rows = "".join(f"{100 * n},{count}\n" for n, count in enumerate(COUNTS))
    recording = read(f"timestampMs,ECG(microV)\n{rows}")
    assert (recording.fs, recording.signals[0].unit, recording.signals[0].kind) == (10, "uV", "ecg")


@pytest.mark.parametrize(("head", "fs"), [("", None), ("fs=250\n", None), ("", 250)])
@pytest.mark.parametrize("row", [50, 1500], ids=["first page", "later page"])
@pytest.mark.parametrize("jump", [60, -0.004])
def test_break_in_the_times_is_reported_whatever_gives_the_rate(monkeypatch, head, fs, row, jump):
    monkeypatch.setattr(pages, "PAGE_BYTES", 4000)
    times = np.arange(2000) / 250
    times[row:] += jump
    with pytest.warns(EcgCodecWarning, match="jump, repeat or step back"):
        assert read(timed(times, f"{head}time (s),ECG\n"), fs).fs == 250


@pytest.mark.parametrize("fs", [130, 360, 512, 1000, 2000])
def test_rounded_times_over_many_pages_are_even(monkeypatch, fs):
    monkeypatch.setattr(pages, "PAGE_BYTES", 40000)
    assert read(timed(np.arange(12000) / fs)).fs == fs


@pytest.mark.parametrize(
    "times", [np.arange(720) // 2 / 250, np.arange(720)[::-1] / 250], ids=["in turns", "backwards"]
)
def test_rows_that_are_no_run_of_one_lead_get_a_warning(times):
    with pytest.warns(EcgCodecWarning, match="jump, repeat or step back"):
        assert len(read(timed(times), 250).signals) == 1


def test_heading_that_the_times_contradict_gets_a_warning():
    with pytest.warns(EcgCodecWarning, match="500 Hz is taken.* give 250 Hz"):
        assert read(timed(np.arange(720) / 250, "fs=500\ntime (s),ECG\n")).fs == 500
    assert read(timed(np.arange(720) / 130.2, "fs=130\ntime (s),ECG\n")).fs == 130


@pytest.mark.parametrize(("columns", "named"), [(16, True), (180, False)])
def test_rows_that_may_be_runs_of_samples_get_a_warning(columns, named):
    head = ",".join(f"Sample{n}" for n in range(columns)) + "\n" if named else ""
    rows = (",".join(map(str, row)) + "\n" for row in COUNTS.reshape(-1, columns))
    with pytest.warns(EcgCodecWarning, match="each row may hold a run of samples"):
        read(head + "".join(rows), 125)


@pytest.mark.parametrize(
    "text", [f"I,II\nabout -5.5,-65\n{TWO_COLUMNS}", f"I\nabout -0.5\n{ONE_COLUMN}"]
)
def test_faulty_first_row_is_not_dropped_silently(text):
    with pytest.warns(EcgCodecWarning, match="line 2 is taken as a heading"):
        read(text, 360)


def test_empty_first_cell_of_one_column_is_a_missing_sample():
    recording = read(f'ECG\n""\n{ONE_COLUMN}', 360)
    np.testing.assert_array_equal(recording.physical[:, 0], [np.nan, *COUNTS])
    assert recording.signals[0].name == "ECG"


def test_zero_that_may_be_the_label_of_a_pandas_series_gets_a_warning():
    text = "0\n" + "".join(f"{count / 200}\n" for count in COUNTS.tolist())
    with pytest.warns(EcgCodecWarning, match="--read skip=1"):
        assert len(read(text, 360).physical) == 721
    assert len(read(text, 360, skip=1).physical) == 720


def test_key_and_number_above_a_table_are_no_names():
    assert read(timed(np.arange(720) / 250, "Gain,10\n")).signals[0].name == "lead 1"


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (", ", "."), (";", ","), (" ", ",")])
def test_list_on_one_line_may_have_either_mark(separator, mark):
    text = separator.join(f"{count / 8:g}".replace(".", mark) for count in COUNTS)
    np.testing.assert_array_equal(read(text, 360).physical[:, 0], COUNTS / 8)


@pytest.mark.parametrize(
    ("day", "date"),
    [
        ("14/03/2021", "2021-03-14 "),
        ("3/14/2021", "2021-03-14 "),
        ("02.03.2021", "2021-03-02 "),
        ("2 Mar 2021", "2021-03-02 "),
        ("March 2, 2021", "2021-03-02 "),
        ("02/03/2021", ""),
        ("14/03/21", ""),
    ],
)
def test_start_has_its_date_where_that_reads_in_one_way(day, date):
    recording = read(f"Start time: {day} 10:20:30\n\n{ONE_COLUMN}", 360)
    assert str(recording.start_time) == f"{date}10:20:30"


def test_birth_date_under_an_unknown_key_is_no_start():
    assert read(f"Geboren: 02.05.1951 00:00:00\n\n{ONE_COLUMN}", 360).start_time is None
