import json
import random
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgcodec.archive.parity import galois
from ecgcodec.archive.parity.recovery import Parity, parity_of
from ecgcodec.recording import BytesBlob
from records import contents, flipped

SECTOR = 4096


def shards(suffix=".ecgs", archive="a.ecga"):
    return sorted(Path(archive, "shards").glob(f"*{suffix}"))


def harm(name, archive="a.ecga"):
    """Damage the first version of a record."""
    data = (shard := shards(archive=archive)[0]).read_bytes()
    shard.write_bytes(flipped(data, data.index(name.encode()) + 800))


def drop_parity():
    for path in shards(".par2"):
        path.unlink()


def assert_as_it_was(ward, archive_cli, restored):
    archive_cli("verify", "a.ecga")
    for run, files in enumerate(ward, 1):
        assert restored("--as-of", run) == files


@given(st.integers(1, 40 * SECTOR), st.lists(st.floats(0, 1), max_size=8), st.booleans())
def test_parity_outlasts_any_eight_bad_sectors(tmp_path_factory, size, places, cut):
    data, scratch = np.random.default_rng(size).bytes(size), str(tmp_path_factory.getbasetemp())
    parity, damaged = b"".join(parity_of(BytesBlob(data), "x", 3, scratch)), bytearray(data)
    for place in places[cut:]:
        at = int(place * (size - 1))
        damaged[at : at + SECTOR] = bytes(len(damaged[at : at + SECTOR]))
    mended = Parity(BytesBlob(parity)).mend(BytesBlob(bytes(damaged[: size - cut])), scratch)
    assert b"".join(mended) == data


def zeroed(data, starts):
    data = bytearray(data)
    for at in starts:
        data[at : at + SECTOR] = bytes(len(data[at : at + SECTOR]))
    return BytesBlob(bytes(data))


@given(st.integers(6 * SECTOR, 40 * SECTOR), st.integers(0, 7), st.data())
def test_eight_bad_sectors_may_be_shared_with_the_parity(tmp_path_factory, size, own, draws):
    data, scratch = np.random.default_rng(size).bytes(size), str(tmp_path_factory.getbasetemp())
    parity = b"".join(parity_of(BytesBlob(data), "x", 3, scratch))
    parity, damaged = (
        zeroed(file, [draws.draw(st.sampled_from(range(0, len(file), SECTOR))) for _ in range(n)])
        for file, n in ((parity, own), (data, 8 - own))
    )
    assert b"".join(Parity(parity).mend(damaged, scratch)) == data


@pytest.mark.parametrize("size", [3 * SECTOR + 1, 700_000, 4_000_000])
def test_parity_mends_with_every_copy_of_its_checksums_lost(tmp_path, monkeypatch, size):
    monkeypatch.setattr(galois, "_STRIPE_BYTES", SECTOR)
    data = np.random.default_rng(size).bytes(size)
    parity = b"".join(parity_of(BytesBlob(data), "x", 3, str(tmp_path)))
    copies = [found.start() // SECTOR * SECTOR for found in re.finditer(b"IFSC", parity)]
    damaged = zeroed(data[:-1], random.Random(0).choices(range(0, size, SECTOR), k=7))
    assert b"".join(Parity(zeroed(parity, copies)).mend(damaged, str(tmp_path))) == data


def test_parity_that_is_cut_between_any_two_packets_is_not_whole(tmp_path):
    parity = b"".join(parity_of(BytesBlob(bytes(range(256)) * 400), "x", 3, str(tmp_path)))
    assert Parity(BytesBlob(parity)).whole
    for packet in re.finditer(b"PAR2\0PKT", parity):
        assert not Parity(BytesBlob(parity[: packet.start()])).whole


def test_par2_verifies_and_repairs_our_files(require, tree, convert):
    par2 = require(shutil.which("par2"), "par2")
    (tree / "noise.bin").write_bytes(np.random.default_rng(0).bytes(3_500_000))
    convert()
    shard = max(shards(), key=lambda path: path.stat().st_size)
    data = shard.read_bytes()
    assert subprocess.call([par2, "verify", "-q", f"{shard}.par2"]) == 0
    shard.write_bytes(data[:50_000] + bytes(60_000) + data[110_000:-3000])
    assert subprocess.call([par2, "repair", "-q", f"{shard}.par2"]) == 0
    assert shard.read_bytes() == data


def test_ten_zeroed_sectors_anywhere_lose_nothing(tree, convert, archive_cli):
    (tree / "noise.bin").write_bytes(np.random.default_rng(0).bytes(400_000))
    convert()
    whole = contents(Path("a.ecga"))
    sectors = [(name, at) for name, data in whole.items() for at in range(0, len(data), SECTOR)]
    for trial in range(20):
        for name, at in random.Random(trial).sample(sectors, 10):
            with open(Path("a.ecga", name), "r+b") as file:
                file.seek(at)
                file.write(bytes(len(whole[name][at : at + SECTOR])))
        assert "repair" in archive_cli("verify", "a.ecga", "--quick", status=1).stderr
        archive_cli("repair", "a.ecga")
        mended = contents(Path("a.ecga"))
        assert [name for name in whole if mended[name] != whole[name]] in ([], ["manifest.sqlite"])
        archive_cli("verify", "a.ecga", "--quick")
        whole = mended


def test_repair_adds_parity_which_then_mends(ward, archive_cli, restored):
    drop_parity()
    assert "no parity for" in archive_cli("verify", "a.ecga").stdout
    archive_cli("repair", "a.ecga")
    harm("bed3")
    Path("a.ecga/manifest.sqlite").unlink()
    assert json.loads(archive_cli("repair", "a.ecga", "--json").stdout)["shards_from_parity"] == 1
    assert_as_it_was(ward, archive_cli, restored)


@pytest.mark.parametrize("copy_is_damaged", [False, True])
def test_a_second_copy_mends_even_if_it_is_damaged_elsewhere(
    ward, archive_cli, restored, copy_is_damaged
):
    drop_parity()
    shutil.copytree("a.ecga", "b.ecga")
    harm("bed2")
    if copy_is_damaged:
        harm("bed4", "b.ecga")
    archive_cli("repair", "a.ecga", "--from", "b.ecga")
    assert_as_it_was(ward, archive_cli, restored)


def test_a_copy_from_before_an_erasure_brings_nothing_back(ward, archive_cli, restored):
    drop_parity()
    shutil.copytree("a.ecga", "b.ecga")
    archive_cli("erase", "a.ecga", "bed3", "--yes")
    shards()[0].unlink()
    archive_cli("repair", "a.ecga", "--from", "b.ecga")
    rest = [{name: data for name, data in run.items() if "bed3" not in name} for run in ward]
    assert_as_it_was(rest, archive_cli, restored)


def test_the_source_mends_what_it_still_has_and_the_rest_can_be_given_up(
    ward, archive_cli, restored, convert
):
    drop_parity()
    harm("bed2")
    harm("bed1")  # The source has only its later version.
    before = contents(Path("a.ecga/shards"))[shards()[0].name]
    assert "bed2/ecg.hea" in archive_cli("repair", "a.ecga", status=1).stderr
    assert shards()[0].read_bytes() == before
    done = json.loads(archive_cli("repair", "a.ecga", "--source", "src", "--json", status=1).stdout)
    assert (done["from_source"], done["lost"]) == (["bed2/ecg.hea"], ["bed1/ecg.hea"])
    assert restored() == ward[-1]
    archive_cli("repair", "a.ecga", "--accept-loss", "bed1/ecg")
    ward[0] = {name: data for name, data in ward[0].items() if "bed1" not in name}
    assert_as_it_was(ward, archive_cli, restored)
    assert "is lost" in archive_cli("restore", "a.ecga", "out", "--as-of", 1).stderr


def test_an_accepted_loss_is_recorded_until_the_files_come_again(
    ward, archive_cli, restored, convert
):
    drop_parity()
    harm("bed2")
    archive_cli("repair", "a.ecga", "--accept-loss", "bed2")
    archive_cli("reindex", "a.ecga")
    found = json.loads(archive_cli("verify", "a.ecga", "--json").stdout)
    assert found["ok"] and found["lost"] == [f"bed2/ecg.{end}" for end in ("atr", "dat", "hea")]
    convert()
    assert restored() == ward[-1]


def test_entries_that_nothing_names_are_given_up_only_by_their_shards_name(
    tree, convert, archive_cli
):
    convert("--parity", 0)
    data = (shard := shards()[0]).read_bytes()
    shard.write_bytes(flipped(data, data.index(b"r2.atr")))
    Path("a.ecga/manifest.sqlite").unlink()
    assert f"--accept-loss {shard.name}" in archive_cli("repair", "a.ecga", status=1).stderr
    archive_cli("repair", "a.ecga", "--accept-loss", shard.name)
    archive_cli("verify", "a.ecga")


def test_a_copy_with_another_loss_mends_nothing_and_an_exact_one_is_listed_as_exact(
    tree, archive_cli
):
    for name, bound in (("a", ["--max-error", 1]), ("coarse", ["--max-error", 9]), ("exact", [])):
        archive_cli("convert", "src", f"{name}.ecga", "--parity", 0, *bound)
    data = (shard := shards()[0]).read_bytes()
    shard.write_bytes(flipped(data, data.index(b"\x89ECGZ", data.index(b"r3.hea")) + 200))
    assert "r3.hea" in archive_cli("repair", "a.ecga", "--from", "coarse.ecga", status=1).stderr
    archive_cli("repair", "a.ecga", "--from", "exact.ecga")
    (row,) = json.loads(archive_cli("list", "a.ecga", "p1/r3", "--json").stdout)
    assert (row["lossy"], row["loss"]) == (False, None)


def test_repair_calls_no_archive_whole_that_verify_would_not(tree, convert, archive_cli):
    convert()
    Path("a.ecga/unfinished-000002-0123456789ab").touch()
    result = archive_cli("repair", "a.ecga", status=1)
    assert "NOT whole" in result.stdout and "did not finish" in result.stderr


def test_verify_never_advises_removing_a_stopped_switch(tree, convert, archive_cli):
    convert()
    Path("a.ecga/switch").mkdir()
    assert "remove" not in archive_cli("verify", "a.ecga", "--quick", status=1).stderr


def test_a_shard_that_is_lost_with_the_catalog_is_not_forgotten_in_silence(
    ward, archive_cli, restored
):
    drop_parity()
    for name in ("b.ecga", "c.ecga"):
        shutil.copytree("a.ecga", name)
    name = shards()[0].name
    for archive in ("a.ecga", "c.ecga"):
        Path(archive, "shards", name).unlink()
        Path(archive, "manifest.sqlite").unlink()
    assert "cannot be noticed" in archive_cli("repair", "c.ecga").stderr
    refused = archive_cli("repair", "a.ecga", "--from", "b.ecga", status=1)
    assert f"{name}: is only in the copy" in refused.stderr
    shutil.copy(Path("b.ecga/shards", name), "a.ecga/shards")
    archive_cli("repair", "a.ecga", "--from", "b.ecga")
    assert_as_it_was(ward, archive_cli, restored)
