import base64
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from fractions import Fraction
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner

import ecgcodec
from ecgcodec.cli import group
from ecgcodec.quality.fidelity import ChangedBeat
from ecgcodec.quality.paper import Chart, ecg_paper
from ecgcodec.quality.pictures import Times
from ecgcodec.quality.tables import changed_beats
from ecgcodec.recording import ArraySource, Recording, SampleSource, Segment, Signal
from ecgcodec.registry import registered
from ecgcodec.testing import synthetic_ecg
from toy_codecs import Silent, plugin_of

MARKUP = '</td><script>document.title="run"</script>$\\x{$\x1b'
TWELVE = ["I", "II", "III", "aVR", "aVF", "aVL", "V1", "V2", "V3", "V4", "V5", "V6"]


def run(*arguments, status=0):
    result = CliRunner().invoke(group, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """An original with markup for a lead's name, and a copy that lacks one beat."""
    folder = tmp_path_factory.mktemp("quality")
    heart = synthetic_ecg(30)
    damaged = heart.samples.copy()
    peak = heart.r_peaks[12]
    damaged[peak - 90 : peak + 150] = damaged[peak - 90]
    described = {"leads": ["II", MARKUP], "unit": "mV", "gain": 200, "level": "fast"}
    ecgcodec.write(folder / "a.ecgz", heart.samples, 360, **described)
    ecgcodec.write(folder / "b.ecgz", damaged, 360, **described)
    return folder / "a.ecgz", folder / "b.ecgz"


@pytest.fixture(scope="module")
def report(files):
    path = files[0].with_name("report.html")
    run("compare", *files, "--report", path)
    return path


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_compare_shows_errors_and_the_lost_beat(files):
    text = run("compare", *files).stdout
    assert all(words in text for words in ("PRDN %", "bits per second", "lost", "ST level"))
    assert "\x1b" not in text
    assert json.loads(run("compare", *files, "--json").stdout)["fidelity"]["lost"] == 1


def test_identical_files_give_strict_json(files):
    text = run("compare", files[0], files[0], "--json").stdout
    values = json.loads(text, parse_constant=pytest.fail)
    assert values["identical"]
    assert values["leads"][0]["snr"] is None


def test_the_report_is_self_contained_and_text_stays_text(report):
    page = Tags(report.read_text("utf-8"))
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}
    assert MARKUP[:-1] in page.text
    ids = {attributes.get("id") for _, attributes in page.tags}
    links = [attributes["href"] for tag, attributes in page.tags if tag == "a"]
    assert "#beat-0" in links
    assert all(link[1:] in ids for link in links)
    images = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert len(images) >= 6
    for image in images:
        svg = base64.b64decode(image.removeprefix("data:image/svg+xml;base64,"), validate=True)
        assert not ElementTree.fromstring(svg).findall(".//{*}script")


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
def test_a_browser_runs_nothing_from_a_recording(report, tmp_path):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}"]
    done = subprocess.run([*command, report.as_uri()], capture_output=True, timeout=120, check=True)
    page = done.stdout.decode()
    assert "<title>b.ecgz against a.ecgz</title>" in page
    assert "&lt;script&gt;" in page
    assert "<script" not in re.sub(r'alt="[^"]*"', "", page)


def test_no_output_replaces_an_input_or_a_file_unasked(files, report):
    before = files[0].read_bytes()
    assert "also the input" in run("compare", *files, "--report", files[0], "-f", status=1).stderr
    assert "exists" in run("compare", *files, "--report", report, status=1).stderr
    assert files[0].read_bytes() == before


@pytest.mark.parametrize(
    ("kind", "magic"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_plot_writes_the_format_of_its_name(files, tmp_path, kind, magic):
    path = tmp_path / f"x.{kind}"
    run("plot", files[0], "--overlay", files[1], "--marks", "--start", "0:08", "-o", path)
    assert path.read_bytes().startswith(magic)


def test_plot_refuses_what_it_cannot_draw(files, tmp_path):
    run("plot", files[0], "-o", tmp_path / "x.gif", status=2)
    assert (
        "ends at 30"
        in run("plot", files[0], "--start", 99, "-o", tmp_path / "x.png", status=1).stderr
    )
    assert not list(tmp_path.iterdir())


def lead(name, source, frames, unit="mV"):
    segments = (Segment(0, frames, 100),)
    return Signal(name=name, rate=Fraction(100), segments=segments, source=source, unit=unit)


def traces_in_mm(figure):
    """Return each trace as (points, 2) millimetres on the page."""
    (axes,) = figure.axes
    lines = [line.get_xydata() for line in axes.lines if line.zorder and len(line.get_xdata()) > 20]
    return [axes.transData.transform(line) / figure.dpi * 25.4 for line in lines]


@pytest.mark.parametrize(("unit", "height"), [("mV", 10), ("uV", 0.01)])
def test_paper_is_25_mm_a_second_and_10_mm_a_millivolt(unit, height):
    step = np.repeat([[0, 100, 0]], [300, 100, 600], axis=1)
    chart = Chart(Recording([lead("II", ArraySource(step), 1000, unit)]))
    (trace,) = traces_in_mm(ecg_paper(chart))
    assert trace[399] - trace[299] == pytest.approx([25, height])


def test_twelve_leads_stand_in_the_usual_places_whatever_their_order():
    source = ArraySource(np.zeros((1, 1000), int))
    figure = ecg_paper(Chart(Recording(lead(name, source, 1000) for name in TWELVE)))
    labels = [text for text in figure.axes[0].texts if text.get_text() in TWELVE]
    labels.sort(key=lambda text: (-text.get_position()[1], text.get_position()[0]))
    assert " ".join(text.get_text() for text in labels) == (
        "I aVR V1 V4 II aVL V2 V5 III aVF V3 V6 II"
    )
    assert [len(trace) for trace in traces_in_mm(figure)] == [250] * 12 + [1000]


def test_only_the_window_of_a_long_recording_is_read():
    class Counting(SampleSource):
        frames = 0

        def read(self, channels, start, stop):
            self.frames += stop - start
            return np.zeros((len(channels), stop - start), np.int32)

    source = Counting()
    ecg_paper(Chart(Recording([lead("II", source, 100 * 86400)])), 50000)
    assert source.frames == 1000


def test_marks_fall_on_the_beats_of_a_late_window():
    heart = synthetic_ecg(100)
    figure = ecg_paper(Chart(heart.recording(), marked=True), 80)
    marks = sorted(t.get_position()[0] for t in figure.axes[0].texts if len(t.get_text()) == 1)
    peaks = heart.r_peaks[(heart.r_peaks >= 80 * 360) & (heart.r_peaks < 90 * 360)]
    assert marks == pytest.approx(10 + 25 * (peaks / 360 - 80), abs=0.3)


def test_bench_measures_whole_files_at_equal_distortion(files, tmp_path):
    plot = tmp_path / "rd.svg"
    arguments = "--codecs", "fast,wavelet", "--prdn", "5,9", "--json", "--plot", plot
    result = json.loads(run("bench", *files, *arguments).stdout)
    rows = {(row["codec"], row["target_prdn"]): row for row in result["records"][:5]}
    assert list(rows) == [
        ("flac", None),
        ("zip", None),
        ("fast", None),
        ("wavelet", 5),
        ("wavelet", 9),
    ]
    bare = Recording(ecgcodec.read(files[0]).signals)
    assert rows["wavelet", 5]["bytes"] == len(ecgcodec.compress(bare, codec="wavelet", prdn=5))
    assert 4.9 < rows["wavelet", 5]["prdn"] <= rows["wavelet", 5]["worst_prdn"] <= 5
    assert rows["flac", None]["bytes"] < rows["zip", None]["bytes"]
    summary = result["summary"][0]
    assert summary["bytes"] == sum(r["bytes"] for r in result["records"] if r["codec"] == "flac")
    assert {"ecgcodec", "numba", "libFLAC", "zlib"} <= set(result["versions"])
    assert b"wavelet" in plot.read_bytes()


def test_bench_reports_failures_and_weights_and_goes_on(files):
    class Failing(Silent):
        def encode(self, block, options):
            raise RuntimeError("no")

    plugins = plugin_of(Failing), replace(plugin_of(Silent), weight_bytes=12345)
    with registered(*plugins):
        result = run("bench", "nowhere.hea", files[0], "--codecs", "failing,silent", status=1)
    assert "nowhere.hea" in result.stderr
    assert "failing failed on" in result.stdout
    assert re.search(r"silent .* 12,345 +0\n", result.stdout)


def test_eight_stored_leads_are_drawn_as_twelve_and_median_beats_only_by_name():
    source = ArraySource(np.zeros((1, 1000), np.int32))
    rhythm = [lead(name, source, 1000) for name in TWELVE[:2] + TWELVE[6:]]
    recording = Recording([*rhythm, *(replace(signal, group="median") for signal in rhythm)])

    def labels(**chosen):
        texts = [text.get_text() for text in ecg_paper(Chart(recording, **chosen)).axes[0].texts]
        return sorted(text for text in texts if text.rpartition("/")[2] in TWELVE)

    assert labels() == sorted([*TWELVE, "II"])
    assert labels(leads=["aVF", "median/II"]) == ["aVF", "median/II"]


def test_a_strip_of_changed_samples_says_so():
    original = synthetic_ecg(10).recording()
    changed = ecgcodec.read(ecgcodec.compress(original, prdn=9, filters="smooth", level="fast"))

    def words(*recordings):
        return " ".join(text.get_text() for text in ecg_paper(Chart(*recordings)).axes[0].texts)

    assert "Not the original" not in words(original)
    assert re.search(r"Not the original samples: filtered \(smooth.*prdn=9", words(changed))
    assert "Not the original samples in decoded: filtered" in words(original, changed)


def test_compare_says_that_its_errors_include_a_filter(files, tmp_path):
    run("encode", files[0], "-o", tmp_path / "c.ecgz", "--filter", "highpass", "--prdn", 9)
    assert "the filter removed" in run("compare", files[0], tmp_path / "c.ecgz").stdout
    assert "the filter removed" not in run("compare", *files).stdout


def test_a_lost_beat_is_listed_however_many_labels_changed_before_it(files):
    fidelity = ecgcodec.compare(*files).fidelity
    relabelled = [ChangedBeat(n / 100, "relabelled", "from N to S") for n in range(50)]
    fidelity = replace(fidelity, changed_beats=(*relabelled, *fidelity.changed_beats))
    assert "lost" in [row[1] for row in changed_beats(fidelity, 10, Times()).rows]
