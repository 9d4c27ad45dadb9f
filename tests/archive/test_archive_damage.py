import json
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import ecgcodec
from ecgcodec.archive.catalog.catalog import CRC_AT, checksum
from ecgcodec.archive.entries import Kind, PathInfo
from ecgcodec.archive.new_shard import NewShard, Target
from ecgcodec.archive.store import Store
from ecgcodec.errors import DamagedError
from records import contents, flipped, snapshot

MANIFEST = Path("a.ecga/manifest.sqlite")


def first_shard():
    return min(Path("a.ecga/shards").glob("*.ecgs"))


def test_one_damaged_spot_is_found_and_costs_at_most_one_named_record(cli, tree, convert):
    convert()
    shard, whole = first_shard(), contents(tree)
    data = shard.read_bytes()
    for position in [
        0,
        7,
        14,
        40,
        *range(100, len(data), len(data) // 25),
        len(data) - 50,
        len(data) - 1,
    ]:
        shard.write_bytes(flipped(data, position))
        results = [
            cli("archive", "verify", "a.ecga", "--json", "-j", 1, *quick)
            for quick in ([], ["--quick"])
        ]
        assert [result.exit_code for result in results] == [1, 1]
        damaged = json.loads(results[0].stdout)["damaged"]
        cli("archive", "restore", "a.ecga", out := Path(f"out{position}"), "-j", 1)
        assert contents(out).items() <= whole.items()
        lost = {os.path.splitext(name)[0] for name in whole.keys() - contents(out).keys()}
        assert len(lost) <= len(damaged) <= 1 and lost <= {
            name.removesuffix(".hea") for name in damaged
        }


@pytest.mark.parametrize("harm", ["gone", "flipped"])
def test_manifest_is_rebuilt_from_the_shards(cli, tree, convert, harm):
    convert()
    names = ecgcodec.Archive("a.ecga").names
    MANIFEST.unlink() if harm == "gone" else MANIFEST.write_bytes(
        flipped(MANIFEST.read_bytes(), 3000)
    )
    assert "reindex" in cli("archive", "verify", "a.ecga").stderr
    assert cli("archive", "restore", "a.ecga", "out", "-j", 1).exit_code == 0
    assert snapshot(Path("out")) == snapshot(tree)
    assert cli("archive", "reindex", "a.ecga").exit_code == 0
    assert cli("archive", "verify", "a.ecga", "-j", 1).exit_code == 0
    assert ecgcodec.Archive("a.ecga").names == names


def test_a_damaged_manifest_never_yields_another_record(tree, convert):
    convert()
    data = MANIFEST.read_bytes()
    MANIFEST.write_bytes(data.replace(b"p0/r2.hea", b"p0/r3.hea"))
    with pytest.raises(DamagedError):
        ecgcodec.Archive("a.ecga")["p0/r3"]


def test_a_missing_shard_is_never_forgotten_unasked_and_can_be_converted_again(cli, tree, convert):
    convert()
    first_shard().unlink()
    assert (
        len(json.loads(cli("archive", "verify", "a.ecga", "--json", "-j", 1).stdout)["damaged"])
        == 6
    )
    assert cli("archive", "reindex", "a.ecga").exit_code == 1
    assert cli("archive", "reindex", "a.ecga", "-f").exit_code == convert().exit_code == 0
    assert cli("archive", "verify", "a.ecga", "--against", "src", "-j", 1).exit_code == 0


def test_restore_writes_nowhere_outside_whatever_the_archive_says(cli, tmp_path):
    store, outside = Store(tmp_path / "a.ecga"), tmp_path / "outside"
    store.shards.mkdir(parents=True)
    outside.mkdir(mode=0o700)
    things = [
        (b"../escaped", Kind.FOLDER, b""),
        (bytes(outside / "absolute"), Kind.FOLDER, b""),
        (b"door", Kind.LINK, bytes(outside)),
        (b"door/through", Kind.LINK, b"x"),
        (b"door/under", Kind.FOLDER, b""),
        (b"a/../../dots", Kind.LINK, b"x"),
    ]
    with NewShard(Target(store, 10_000_001, os.stat(tmp_path), 0)) as writer:
        for path, kind, target in things:
            writer.add(b"", (PathInfo(path, kind, 0o777, 0, 0, 0, target),))
        writer.commit()
    before = snapshot(tmp_path)
    for _ in range(2):
        assert cli("archive", "restore", store.root, tmp_path / "out", "-f").exit_code == 1
    shutil.rmtree(tmp_path / "out")
    assert snapshot(tmp_path) == before


def test_a_record_lost_together_with_the_manifest_is_never_passed_over(cli, tree, convert):
    convert()
    MANIFEST.unlink()
    data = first_shard().read_bytes()
    first_shard().write_bytes(flipped(data, data.index(b"r2.atr")))
    result = cli("archive", "restore", "a.ecga", "out", "-j", 1)
    assert result.exit_code == 1 and "files may be missing" in result.stderr
    assert len(contents(tree).keys() - contents(Path("out")).keys()) == 3
    assert cli("archive", "reindex", "a.ecga").exit_code == 1 and not MANIFEST.exists()
    assert "archive repair" in (result := convert()).stderr and result.exit_code == 1
    assert not MANIFEST.exists()
    assert cli("archive", "reindex", "a.ecga", "-f").exit_code == 0


def test_reindex_never_forgets_an_earlier_version_unasked(cli, tmp_path, monkeypatch, convert):
    monkeypatch.chdir(tmp_path)
    Path("src").mkdir()
    for run, text in enumerate(("first", "the second")):
        Path("src/RECORDS").write_text(text)
        os.utime("src", (run, run))
        convert()
    first_shard().unlink()
    result = cli("archive", "reindex", "a.ecga")
    assert result.exit_code == 1 and "RECORDS" in result.stderr


@pytest.mark.parametrize("with_checks", [True, False])
def test_any_flipped_bit_of_the_manifest_gives_the_right_answer_or_an_error(
    tree, convert, with_checks
):
    convert()
    if not with_checks:  # As release 1.0 wrote it.
        with closing(sqlite3.connect(MANIFEST)) as catalog:
            catalog.execute("DROP TABLE checks")
        data = bytearray(MANIFEST.read_bytes())
        data[CRC_AT] = checksum(MANIFEST)
        MANIFEST.write_bytes(data)
    questions = [
        len,
        lambda archive: [archive[at].name for at in (0, 3, -1)],
        lambda archive: [name in archive for name in ("p0/r2", "p1/r3", "p1/r4")],
        lambda archive: archive["p1/r5"].name,
        lambda archive: archive.names,
    ]
    with ecgcodec.Archive("a.ecga") as archive:
        right = [question(archive) for question in questions]
    data, errors = MANIFEST.read_bytes(), 0
    for position in [at for at, byte in enumerate(data) if byte and at >= 100][::7]:
        MANIFEST.write_bytes(flipped(data, position, position % 3))
        try:
            with ecgcodec.Archive("a.ecga") as archive:
                for question, answer in zip(questions, right, strict=True):
                    assert question(archive) == answer
        except DamagedError:
            errors += 1
    assert errors
