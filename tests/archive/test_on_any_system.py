"""An archive's whole life, with nothing that only one system has."""

import json
import os
from pathlib import Path

import pytest

import ecgcodec
from ecgcodec.errors import SourceError
from ecgcodec.storage.locks import OPEN_FILES_BLOCK_WRITERS
from records import contents, flipped, write_record
from sources import waves


def test_convert_add_repair_erase_and_copy_while_a_reader_has_it_open(
    cli, convert, archive_cli, restored, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for number in range(3):
        write_record(Path(f"src/bed{number}"), samples=waves(900, seed=number))
    Path("src/run.bat").write_text("echo")
    assert convert().exit_code == 0
    with ecgcodec.Archive("a.ecga") as reader:
        assert (reader["bed0/rec"].digital == waves(900, seed=0)).all()
        Path("src/Жанна.txt").write_text("later")
        assert convert().exit_code == 0
        if OPEN_FILES_BLOCK_WRITERS:
            with pytest.raises(SourceError, match="open it again"):
                reader["bed1/rec"]
        else:
            assert (reader["bed1/rec"].digital == waves(900, seed=1)).all()
    shard = min(Path("a.ecga/shards").glob("*.ecgs"), key=lambda path: -path.stat().st_size)
    shard.write_bytes(flipped(shard.read_bytes(), 900))
    archive_cli("verify", "a.ecga", status=1)
    archive_cli("repair", "a.ecga")
    archive_cli("verify", "a.ecga", "--against", "src")
    archive_cli("erase", "a.ecga", "bed1", "--yes")
    archive_cli("copy", "a.ecga", "b.ecga")
    listed = json.loads(cli("archive", "list", "b.ecga", "--json").stdout)
    assert [row["path"] for row in listed] == ["bed0/rec.hea", "bed2/rec.hea"]
    kept = {name: data for name, data in contents(Path("src")).items() if "bed1" not in name}
    assert restored(archive="b.ecga") == kept and "staging" not in os.listdir("a.ecga")
