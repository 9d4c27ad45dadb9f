import hashlib
import json
import re
import shutil
import struct
import subprocess
import zlib
from pathlib import Path

import pytest

import ecgcodec
from ecgcodec.container.framing import RecordType
from ecgcodec.container.header import Extra
from ecgcodec.decode.stored_file import open_stored
from ecgcodec.registry import CodecPlugin, FormatPlugin, StoredPlugin, installed
from ecgcodec.registry.kinds import KINDS
from ecgcodec.testing import replay_vectors
from records import contents

SPEC = Path(__file__).resolve().parents[2] / "spec"
VECTORS = SPEC / "vectors"
LISTING = json.loads((VECTORS / "vectors.json").read_text())


def test_every_vector_decodes_to_its_frozen_hashes_or_error():
    assert replay_vectors(VECTORS) == len(list(VECTORS.glob("*.ecgz")))
    assert all(
        ("error" in frozen) == name.startswith("invalid") for name, frozen in LISTING.items()
    )


def test_every_built_in_codec_format_record_type_and_extra_has_a_vector():
    codecs, formats, types, extras = set(), set(), set(), set()
    for stored in (open_stored(VECTORS / name) for name in LISTING if "error" not in LISTING[name]):
        container = stored.container
        codecs |= {container.block(entry).codec for track in container.blocks for entry in track}
        formats.add(stored.envelope and stored.envelope.format)
        types |= {record.type for record in container.records()}
        extras |= set(container.header.extras)
    for kind, found in ((CodecPlugin, codecs), (FormatPlugin, formats)):
        assert [p for p in installed(kind) if p.builtin and p.reference not in found] == []
    assert set(RecordType) <= types
    assert set(Extra) <= extras


@pytest.mark.parametrize("frozen", ["archive-v1", "archive-with-parity-and-erasure"])
def test_frozen_archive_verifies_restores_and_reads(cli, tmp_path, frozen):
    archive = shutil.copytree(VECTORS / frozen, tmp_path / "a.ecga")
    assert cli("archive", "verify", archive, "-j", 1).exit_code == 0
    assert cli("archive", "restore", archive, tmp_path / "out", "-j", 1).exit_code == 0
    hashes = {
        name: hashlib.sha256(data).hexdigest() for name, data in contents(tmp_path / "out").items()
    }
    assert hashes == json.loads((VECTORS / f"{frozen}.json").read_text())
    assert ecgcodec.Archive(archive)["p/r3"].digital.shape == (60, 2)


def test_table_of_ids_is_the_registry_and_each_has_its_page():
    rows = re.findall(
        r"^\| (\w+) \| (\d+) \| \[(.+)\]\((.+)\) \|$", (SPEC / "README.md").read_text(), re.M
    )
    plugins = [p for kind in KINDS.values() for p in installed(kind) if isinstance(p, StoredPlugin)]
    assert {row[:3] for row in rows} == {(p.kind, str(p.id), p.name) for p in plugins if p.builtin}
    assert all((SPEC / row[3]).is_file() for row in rows)


def test_the_walk_through_covers_its_file_and_every_value_in_it_is_right():
    data, position = (VECTORS / "example.ecgz").read_bytes(), 0
    for offset, text, claim in re.findall(
        r"^\| (\d+) \| `(.+?)` \|(.*?)\|", (SPEC / "example.md").read_text(), re.M
    ):
        field = bytes.fromhex(text)
        assert int(offset) == position and data[position:].startswith(field)
        position += len(field)
        if claim.strip():
            kind, *words = claim.split()
            assert_claim(kind, words, field, data)
    assert position == len(data)
    assert ecgcodec.decompress(data).tolist() == [10, 12, 9, -300]


def assert_claim(kind, words, field, data):
    fixed = int.from_bytes(field, "little")
    if kind == "crc":
        spans = (slice(*map(int, word.split("-"))) for word in words)
        assert fixed == zlib.crc32(b"".join(data[span] for span in spans))
    elif kind == "samples":
        assert fixed == zlib.crc32(struct.pack("<4h", *map(int, words)))
    elif kind == "packed":
        assert [fixed >> 9 * place & 511 for place in range(4)] == list(map(int, words))
    else:
        code = sum((byte & 127) << 7 * place for place, byte in enumerate(field)) - (
            kind == "number"
        )
        signed = -(code + 1) // 2 if code % 2 else code // 2
        assert {"uint": code, "int": signed, "number": signed}.get(kind, fixed) == int(words[0])


@pytest.mark.skipif(not shutil.which("file"), reason="needs file(1)")
def test_magic_entry_names_files_and_shards():
    paths = [VECTORS / "example.ecgz", min((VECTORS / "archive-v1/shards").iterdir())]
    said = subprocess.check_output(["file", "-bm", SPEC / "ecgz.magic", *paths], text=True)
    name = "ECGZ compressed electrocardiogram, version 1.0"
    assert said.splitlines() == [name, f"{name}, archive shard"]
