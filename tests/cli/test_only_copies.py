import os
from pathlib import Path

import pytest

import ecgcodec
from records import contents, flipped, split, write_record
from sources import waves


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("place", ["p1", "p2"])
@pytest.mark.parametrize("force", [[], ["-f"]])
def test_an_implied_name_never_replaces_what_rm_left_as_the_only_copy(cli, place, force):
    first = write_record(Path("p1"), "ECG")
    assert cli("encode", first, "-o", "store/", "--rm").exit_code == 0
    kept = contents(Path("store"))
    second = write_record(Path(place), "ECG", waves(1200, seed=5))
    refused = cli("encode", second, "-o", "store/", "--rm", *force)
    assert refused.exit_code == 1 and "another recording" in refused.stderr
    assert "-f" not in refused.stderr.split()
    assert contents(Path("store")) == kept and second.exists()


def test_force_replaces_the_file_of_an_edited_source_and_a_file_named_outright(cli):
    header = write_record(Path("p1"), "ECG")
    cli("encode", header)
    header.write_text(header.read_text() + "# edited\n")
    assert cli("encode", header, "-f", "--rm").exit_code == 0
    other = write_record(Path("p2"), "ECG", waves(1200, seed=5))
    assert "may be its only copy" in cli("encode", other, "-o", "p1/ECG.ecgz").stderr
    assert cli("encode", other, "-f", "-o", "p1/ECG.ecgz").exit_code == 0


def test_rm_keeps_a_signal_file_that_a_header_in_its_own_folder_needs(cli):
    inner = write_record(Path("data"), "100", annotations=False)
    top = inner.read_text().replace("100.dat", "data/100.dat").replace("100 2", "top 2", 1)
    Path("top.hea").write_text(top)
    assert cli("encode", "top.hea", "--rm").exit_code == 0
    assert not os.path.exists("top.hea") and ecgcodec.read(inner).digital.shape == (1200, 2)


def test_a_record_that_cannot_be_read_is_stored_as_bytes_and_an_unknown_file_names_the_flag(cli):
    header = write_record(Path("in"), annotations=False)
    header.write_text(header.read_text().replace(".dat 16", ".dat 999"))
    stored = cli("encode", header)
    assert stored.exit_code == 0 and "stored as bytes" in stored.stderr
    assert ecgcodec.restore("in/rec.ecgz", "out")[0].read_bytes() == header.read_bytes()
    Path("odd.bin").write_bytes(bytes(range(256)))
    assert "--format bytes" in cli("encode", "odd.bin").stderr


def test_recovering_no_block_is_a_failure_and_leaves_no_file(cli):
    data = ecgcodec.compress(waves(1200), 360)
    (block,) = (offset for offset, kind, _ in split(data) if kind == 3)
    Path("x.ecgz").write_bytes(flipped(data, block + 40))
    assert cli("recover", "x.ecgz", "-o", "y.ecgz").exit_code == 1
    assert os.listdir() == ["x.ecgz"]
