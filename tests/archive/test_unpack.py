import gzip
import io
import json
import os
import shutil
import tarfile
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecgcodec
from ecgcodec.recording import BytesBlob
from ecgcodec.storage import inflated
from records import contents, flipped, write_record
from sources import waves


@pytest.fixture
def download(tmp_path, monkeypatch):
    """The files of a download, and an empty source folder."""
    monkeypatch.chdir(tmp_path)
    for number in range(3):
        write_record(Path(f"data/p{number}"), "ecg", waves(2000, seed=number))
    Path("data/README").write_text("Three records.")
    Path("src").mkdir()
    return contents(Path("data"))


def inside(folder, files):
    return {f"{folder}/{name}": data for name, data in files.items()}


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar"])
def test_members_become_records_restore_exactly_and_are_proved(
    download, convert, archive_cli, restored, kind
):
    wrapper = Path(shutil.make_archive("src/all", kind, "data")).name
    assert convert("--unpack").exit_code == 0
    assert ecgcodec.Archive("a.ecga").names == [f"{wrapper}/p{n}/ecg.hea" for n in range(3)]
    assert restored() == inside(wrapper, download)
    assert json.loads(convert("--unpack", "--json").stdout)["added_files"] == 0
    proof = archive_cli("verify", "a.ecga", "--against", "src").stdout
    assert "member by member" in proof and "Safe to delete: 10 files" in proof
    Path("data/README").write_text("Other words.")
    shutil.make_archive("src/all", kind, "data")
    assert "README: keep it" in archive_cli("verify", "a.ecga", "--against", "src", status=1).stderr


def test_a_wrapper_can_be_the_source_and_hold_others(download, convert, archive_cli, restored):
    shutil.make_archive("src/inner", "gztar", "data")
    Path("src/note.txt.gz").write_bytes(gzip.compress(b"one ") + gzip.compress(b"two"))
    shutil.make_archive("outer", "zip", "src")
    assert "--unpack" in convert(source="outer.zip").stderr
    assert convert("--unpack", source="outer.zip").exit_code == 0
    assert restored() == inside("inner.tar.gz", download) | {"note.txt.gz/note.txt": b"one two"}
    archive_cli("verify", "a.ecga", "--against", "outer.zip")


def test_without_the_flag_the_summary_suggests_it(download, convert):
    shutil.make_archive("src/all", "zip", "data")
    assert "--unpack" in convert().stdout


def test_members_that_leave_the_folder_or_repeat_a_name_are_refused(download, convert, archive_cli):
    with tarfile.open("src/all.tar", "w") as wrapper:
        for name in ("good", "../up", "/root", "a/../../b", "good", "good/below"):
            info = tarfile.TarInfo(name)
            info.size = 1
            wrapper.addfile(info, io.BytesIO(b"x"))
    result = convert("--unpack")
    assert result.exit_code == 1 and result.stderr.count("its member") == 5
    archive_cli("restore", "a.ecga", "out", status=1)
    assert contents(Path("out")) == {"all.tar/good": b"x"}
    archive_cli("verify", "a.ecga", "--against", "src", status=1)


@pytest.mark.parametrize("fault", ["expands", "cut tar", "cut gzip", "bad header", "no zip"])
def test_a_wrapper_that_cannot_be_unpacked_is_kept_as_it_is(download, convert, restored, fault):
    tar = Path(shutil.make_archive("all", "tar", "data")).read_bytes()
    name, data = {
        "expands": lambda: ("x.gz", gzip.compress(bytes(70_000_000))),
        "cut tar": lambda: ("x.tar", tar[: tar.index(b"./p1")]),
        "cut gzip": lambda: ("x.tgz", gzip.compress(tar)[:-9]),
        "bad header": lambda: ("x.tar", flipped(tar, tar.index(b"./p1"))),
        "no zip": lambda: ("x.zip", b"PK"),
    }[fault]()
    Path("src", name).write_bytes(data)
    assert "is not unpacked" in convert("--unpack").stderr
    assert restored() == {name: data}


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_a_member_that_fails_its_checksum_is_an_error(download, convert, method):
    with zipfile.ZipFile("x.zip", "w", method) as wrapper:
        wrapper.writestr("noise", np.random.default_rng(0).bytes(999))
    Path("src/x.zip").write_bytes(flipped(Path("x.zip").read_bytes(), 500))
    result = convert("--unpack")
    assert result.exit_code == 1 and "checksum" in result.stderr


@given(st.lists(st.tuples(st.integers(0, 9000), st.integers(0, 900)), max_size=6))
def test_any_part_of_a_deflate_stream_can_be_read(windows):
    data = waves(2304).astype("i2").tobytes()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(inflated, "_CHUNK_BYTES", 256)
        patch.setattr(inflated, "_MOST_CHECKPOINTS", 5)
        blob = inflated.InflatedBlob(BytesBlob(gzip.compress(data)), inflated.GZIP, 10**6)
        assert (blob.size, blob.crc) == (len(data), zlib.crc32(data))
        assert [blob.read(at, at + size) for at, size in windows] == [
            data[at:][:size] for at, size in windows
        ]


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as wrapper:
        for name, data in files.items():
            wrapper.writestr(name, data)


def erased(archive_cli, *words):
    return json.loads(archive_cli("erase", "a.ecga", *words, "--yes", "--json").stdout)


def test_a_wrapper_that_was_unpacked_stays_so_without_the_flag(download, convert, restored):
    zipped("src/d.zip", download)
    convert("--unpack")
    assert json.loads(convert("--json").stdout)["added_files"] == 0
    assert restored() == inside("d.zip", download)


def test_erasing_reaches_a_wrapper_that_was_stored_whole_before_it_was_unpacked(
    download, convert, archive_cli, restored
):
    zipped("src/d.zip", download)
    convert()
    os.utime("src/d.zip", (5, 5))
    convert()
    convert("--unpack")
    done = erased(archive_cli, "d.zip/p1")
    assert "d.zip" in done["paths"] and not done["wrappers"]
    assert restored("--as-of", 1) == restored("--as-of", 2) == {}
    assert restored() == inside("d.zip", {k: v for k, v in download.items() if "p1" not in k})
    archive_cli("verify", "a.ecga")


@pytest.mark.parametrize("unpacked_later", [False, True])
def test_a_wrapper_that_is_the_only_copy_of_anything_is_named_and_stays(
    download, convert, archive_cli, restored, unpacked_later
):
    zipped("src/d.zip", download | {"only.txt": b"nowhere else"})
    shutil.copytree("data", "src/data")
    convert()
    if unpacked_later:
        zipped("src/d.zip", download)
        convert("--unpack")
    assert erased(archive_cli, "*/p1")["wrappers"] == ["d.zip"]
    assert "d.zip" in restored("--as-of", 1)


def test_a_wrapper_brings_no_erased_file_back(download, convert, archive_cli, restored):
    zipped("src/p1.zip", contents(Path("data/p1")))
    zipped("src/p2.zip", contents(Path("data/p2")))
    convert("--unpack")
    erased(archive_cli, "p1.zip")
    zipped("src/other.zip", {"README": download["README"]})
    assert json.loads(convert("--json").stdout)["erased"] == ["p1.zip"]
    assert {name.partition("/")[0] for name in restored()} == {"other.zip", "p2.zip"}
