import numpy as np
import pytest
from click.testing import CliRunner

import ecgcodec
from ecgcodec.cli import group
from ecgcodec.testing import synthetic_ecg


def run(line):
    return CliRunner().invoke(group, ["filter", *line.split()])


@pytest.fixture
def original(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    samples = synthetic_ecg(5).samples
    ecgcodec.write("a.ecgz", samples, 360, leads=["II", "V5"], unit="mV", gain=200)
    ecgcodec.export(ecgcodec.read("a.ecgz"), ".", "wfdb", name="b")
    return ecgcodec.read("a.ecgz")


def test_the_copy_holds_the_filtered_samples_and_says_so(original):
    assert run("a.ecgz --filter notch:mains_hz=50 --filter highpass").exit_code == 0
    expected = ecgcodec.apply_filters(original, ["notch:mains_hz=50", "highpass"])
    copy = ecgcodec.read("a_filtered.ecgz")
    assert np.array_equal(copy.digital, expected.digital)
    assert copy.history == expected.history
    assert np.array_equal(ecgcodec.read("a.ecgz").digital, original.digital)


@pytest.mark.parametrize(
    ("flags", "path"),
    [
        ("-o c.hea", "c.hea"),
        ("-o out --to wfdb", "out/b_filtered.hea"),
        ("-o new/c.edf", "new/c.edf"),
    ],
)
def test_the_output_may_be_another_format(original, flags, path):
    assert run(f"b.hea --filter smooth {flags}").exit_code == 0
    expected = ecgcodec.apply_filters(original, "smooth")
    assert np.allclose(ecgcodec.read(path).physical, expected.physical, atol=1e-3)


def test_an_export_names_the_filter(original):
    run("b.hea --filter smooth -o c.hea")
    assert "filtered (smooth" in "".join(ecgcodec.read("c.hea").comments)


@pytest.mark.parametrize("source", ["a.ecgz", "b.hea"])
def test_the_source_is_never_replaced(original, source):
    assert run(f"{source} --filter smooth -o {source} -f").exit_code == 1
    assert np.array_equal(ecgcodec.read(source).digital, original.digital)


def test_an_existing_copy_needs_force(original):
    lines = ["a.ecgz --filter smooth", "a.ecgz --filter notch", "a.ecgz --filter notch -f"]
    assert [run(line).exit_code for line in lines] == [0, 1, 0]


def test_one_bad_source_does_not_stop_the_rest_and_none_replaces_another(original, tmp_path):
    (tmp_path / "b.ecgz").write_bytes((tmp_path / "a.ecgz").read_bytes())
    result = run("missing.hea b.hea b.ecgz a.ecgz --filter smooth -o out -f")
    assert result.exit_code == 1
    assert "missing.hea" in result.stderr and "same name" in result.stderr
    assert sorted(p.stem for p in (tmp_path / "out").iterdir()) == ["a_filtered", "b_filtered"]


@pytest.mark.parametrize(
    "line",
    [
        "a.ecgz",
        "a.ecgz --filter smooth:width=3",
        "a.ecgz --filter smooth -o c.png",
        "a.ecgz --filter smooth -o c.csv --to edf",
        "a.ecgz b.hea --filter smooth -o c.ecgz",
    ],
)
def test_misuse_has_status_2(original, line):
    assert run(line).exit_code == 2
