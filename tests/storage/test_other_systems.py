"""What Windows, macOS and network disks do, simulated."""

import errno
import os
from pathlib import Path

import pytest

import ecgcodec
from ecgcodec.storage import names
from records import contents, write_record
from sources import waves

fcntl = pytest.importorskip("fcntl")


@pytest.fixture
def archive(cli, tmp_path, monkeypatch):
    """Convert files of these names, each of which holds its name."""
    monkeypatch.chdir(tmp_path)

    def convert(*files):
        for path in (Path("src", file) for file in files):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(os.fsencode(path))
        assert cli("archive", "convert", "src", "a.ecga", "-j", 1).exit_code == 0

    return convert


@pytest.fixture
def ignoring_case(monkeypatch):
    """Make the folder `out` ignore case, by folding what the system is asked."""

    def folding(call):
        def fold(path):
            head, out, rest = str(path).partition(f"out{os.sep}")
            return head + out + rest.lower() if out else path

        return lambda *paths, **keywords: call(*map(fold, paths), **keywords)

    for name in ("stat", "lstat", "link", "replace", "chmod", "utime", "mkdir", "unlink", "open"):
        monkeypatch.setattr(os, name, folding(getattr(os, name)))


@pytest.mark.parametrize("flags", [[], ["-f"]])
def test_names_that_a_disk_takes_for_one_are_an_error(cli, archive, request, flags):
    archive("Notes.txt", "notes.txt", "other.txt")
    assert cli("archive", "restore", "a.ecga", "both", "-j", 1, *flags).exit_code == 0
    assert contents(Path("both")) == contents(Path("src"))
    request.getfixturevalue("ignoring_case")
    result = cli("archive", "restore", "a.ecga", "out", "-j", 1, *flags)
    assert result.exit_code == 1 and "takes it for Notes.txt" in result.stderr
    assert contents(Path("out")) == {"notes.txt": b"src/Notes.txt", "other.txt": b"src/other.txt"}


def test_names_that_windows_bars_are_errors_and_the_rest_restores(cli, archive, monkeypatch):
    barred = ["NUL", "aux.csv", "dot.", "a:b", "com1/x", "why?", os.fsdecode(b"caf\xe9")]
    archive(*barred, "null.csv", "x/auxiliary")
    monkeypatch.setattr(names, "WINDOWS", True)
    result = cli("archive", "restore", "a.ecga", "out", "-j", 1)
    assert result.exit_code == 1 and result.stderr.count("Windows allows no") >= len(barred)
    assert sorted(contents(Path("out"))) == ["null.csv", "x/auxiliary"]


def test_windows_expands_paths_and_never_patterns(cli, archive, monkeypatch):
    archive("a.csv", "list.csv")
    Path("list.csv").touch()
    monkeypatch.setattr(names, "WINDOWS", True)
    assert cli("archive", "restore", "*.ecga", "out", "*.csv", "-j", 1).exit_code == 0
    assert sorted(os.listdir("out")) == ["a.csv", "list.csv"]


def test_macos_flushes_the_drive_before_a_source_is_removed(cli, tmp_path, monkeypatch):
    header, flushed = write_record(tmp_path), []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(
        fcntl, "fcntl", lambda file, _: header.exists() and flushed.append(os.fstat(file).st_ino)
    )
    assert cli("encode", header, "--rm").exit_code == 0 and not header.exists()
    assert {tmp_path.stat().st_ino, (tmp_path / "rec.ecgz").stat().st_ino} <= set(flushed)


def test_a_writer_works_on_a_disk_without_locks(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with (
        pytest.warns(ecgcodec.EcgCodecWarning, match="no locks"),
        ecgcodec.Writer(tmp_path / "a.ecgz", fs=99, leads=2) as writer,
    ):
        writer.append(waves(99))
    assert (ecgcodec.read(tmp_path / "a.ecgz").digital == waves(99)).all()
