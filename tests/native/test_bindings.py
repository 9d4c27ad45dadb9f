"""libecgz built alone with CMake, and its examples in C, R and Octave."""

import io
import os
import shutil
import subprocess
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import ecgcodec
from ecgcodec.recording import ArraySource, Segment, Signal
from native.compiling import NATIVE
from records import flipped
from sources import waves

pytestmark = pytest.mark.toolchain
VECTORS = NATIVE.parent / "spec/vectors"


def run(*command, **keywords):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **keywords)
    return done.stdout if done.returncode == 0 else f"failed: {done.stdout}{done.stderr}"


@pytest.fixture(scope="module")
def prefix(require, tmp_path_factory):
    cmake, folder = require(shutil.which("cmake"), "CMake"), tmp_path_factory.mktemp("ecgz")
    require(Path("/usr/include/bzlib.h").exists(), "the headers of zlib, bzip2 and LZMA")
    # Without optimisation it compiles several times sooner.
    subprocess.check_call([cmake, "-S", NATIVE, "-B", folder / "build", "-DCMAKE_BUILD_TYPE=Debug"])
    subprocess.check_call([cmake, "--build", folder / "build", "-j", "2"])
    subprocess.check_call([cmake, "--install", folder / "build", "--prefix", folder])
    return folder


@pytest.fixture
def record(tmp_path):
    """A file, its damaged twin, and what the examples must say of it."""
    path = tmp_path / "x.ecgz"
    keywords = {"fs": 360, "leads": ["II", "V1"], "unit": "µV", "gain": 0.2, "block": "2s"}
    ecgcodec.write(path, waves(3600), **keywords)
    (tmp_path / "bad.ecgz").write_bytes(flipped(path.read_bytes(), 200))
    means = ecgcodec.read(path, start=1, stop=3).physical.mean(0)
    lines = [
        f"{name}: mean {mean:.6f} µV\n" for name, mean in zip(("II", "V1"), means, strict=True)
    ]
    return path, "720 frames at 360 Hz\n" + "".join(lines)


def table_of(text):
    return np.genfromtxt(io.StringIO(text), delimiter=",", skip_header=1, ndmin=2)[:, 1:]


@pytest.mark.parametrize(
    "name",
    ["unusual-header-bzip2", "record-notes-gaps-groups", "record-live", "bound-invalid-samples"],
)
def test_the_c_example_prints_the_values_that_python_reads(prefix, name):
    recording = ecgcodec.read(path := VECTORS / f"{name}.ecgz")
    first = recording.signals[0]
    same = [
        i for i, s in enumerate(recording.signals) if (s.group, s.rate) == (first.group, first.rate)
    ]
    printed = table_of(run(prefix / "bin/ecgz_window", path))
    np.testing.assert_allclose(printed, recording.select(same).physical, rtol=1e-14)


@pytest.mark.parametrize(("start", "stop"), [(0, 1), (0.9, 2.2), (1.2, 1.4), (3.5, 99), (7, 7)])
def test_a_window_in_c_crosses_blocks_gaps_and_scales(prefix, tmp_path, start, stop):
    segments = (
        Segment(0, 100, 2.0),
        Segment(150, 330, 4.0, 7.0, int(waves(500)[120, 0])),
        Segment(500, 70),
    )
    source = ArraySource(waves(500).T)
    signals = [
        Signal(
            name=name,
            rate=Fraction(100),
            segments=segments,
            source=source,
            channel=channel,
            length=700,
        )
        for channel, name in enumerate("AB")
    ]
    ecgcodec.write(path := tmp_path / "x.ecgz", ecgcodec.Recording(signals), block=0.7)
    printed = run(prefix / "bin/ecgz_window", path, start, stop, "b", "A")
    expected = ecgcodec.read(path, start=start, stop=stop, leads=["B", "A"]).physical
    assert printed.count("\n") == len(expected) + 1
    if len(expected):
        np.testing.assert_allclose(table_of(printed), expected, rtol=1e-14)


def test_the_r_example_reads_a_window_and_refuses_damage(require, prefix, record, tmp_path):
    path, expected = record
    r, package = (
        require(shutil.which("R"), "R"),
        shutil.copytree(NATIVE / "bindings/r", tmp_path / "r"),
    )
    variables = {
        **os.environ,
        "ECGZ_PREFIX": str(prefix),
        "R_LIBS": str(tmp_path),
        "LC_ALL": "C.UTF-8",
    }
    subprocess.check_call([r, "CMD", "INSTALL", package], env=variables)
    assert run("Rscript", package / "example.R", path, env=variables) == expected
    assert "damaged" in run("Rscript", package / "example.R", tmp_path / "bad.ecgz", env=variables)
    named = f'cat(colnames(ecgz::read_ecgz("{path}", leads = c("v1", "II"))$samples))'
    assert run("Rscript", "-e", named, env=variables) == "V1 II"


def test_the_matlab_example_runs_in_octave_and_refuses_damage(require, prefix, record, tmp_path):
    path, expected = record
    mex = require(shutil.which("mkoctfile"), "Octave with its headers")
    folder = shutil.copytree(NATIVE / "bindings/matlab", tmp_path / "matlab")
    libraries = f"-I{prefix}/include", f"-L{prefix}/lib", "-lecgz", "-lz", "-lbz2", "-llzma"
    subprocess.check_call([mex, "--mex", "ecgz_read.c", *libraries], cwd=folder)

    def octave(line):
        return run("octave-cli", "--no-history", "--eval", line, cwd=folder)

    assert octave(f"ecgz_example('{path}')") == expected
    assert "damaged" in octave(f"ecgz_example('{tmp_path}/bad.ecgz')")
    assert (
        octave(f"[~, ~, n] = ecgz_read('{path}', [], [], {{'v1', 'II'}}); disp([n{{:}}])")
        == "V1II\n"
    )
