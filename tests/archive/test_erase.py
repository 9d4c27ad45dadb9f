import hashlib
import json
import shutil
from pathlib import Path

import pytest

import ecgcodec
from ecgcodec.archive.store import Store
from ecgcodec.container.packing import pack
from ecgcodec.errors import SourceError
from records import contents, flipped, write_record
from sources import SAMPLES, waves


def without(files, *starts):
    return {name: data for name, data in files.items() if not name.startswith(starts)}


def everything_in(folder):
    """Return the bytes of every file, with all that its shards have packed, unpacked."""
    store, found = Store.existing(folder), list(contents(Path(folder)).values())
    for shard in map(store.shard, store.shard_numbers()):
        found.append(shard.dictionary())
        for entry in (entry for entry in shard.entries([]) if entry.has_member):
            found += [f.content.read() for f in store.member(entry).envelope.files if f.content]
    return b"".join(found)


def test_nothing_of_an_erased_folder_is_left_and_the_rest_restores_at_every_run(
    ward, archive_cli, restored
):
    assert b"Surname0x" in everything_in("a.ecga")
    archive_cli("erase", "a.ecga", "bed0", "--yes")
    digests = [hashlib.sha256(run["bed0/ecg.dat"]).digest() for run in ward]
    left = everything_in("a.ecga")
    assert not [
        trace for trace in (b"Surname0x", b"bed0", b"subject_id: 7700", *digests) if trace in left
    ]
    for run, files in enumerate(ward, 1):
        assert restored("--as-of", run) == without(files, "bed0/")
    assert Path("restored/bed2/ecg.dat").stat().st_mtime == 5
    archive_cli("verify", "a.ecga")
    archive_cli("reindex", "a.ecga")
    assert "4 files" in next(Path("a.ecga/receipts").iterdir()).read_text()


def test_a_patient_is_erased_by_id_and_only_their_shards_are_written(ward, archive_cli, restored):
    before = contents(Path("a.ecga/shards"))
    done = json.loads(archive_cli("erase", "a.ecga", "--patient", "7704", "--yes", "--json").stdout)
    assert done["paths"] == ["bed4/ecg.atr", "bed4/ecg.dat", "bed4/ecg.hea", "bed4/"]
    changed = {
        name for name, data in contents(Path("a.ecga/shards")).items() if before.get(name) != data
    }
    second_run = [name for name in before if name.startswith("000002") and name.endswith("ecgs")]
    assert changed and max(second_run, key=lambda name: len(before[name])) not in changed
    assert restored() == without(ward[-1], "bed4/")
    assert "erased already" in archive_cli("erase", "a.ecga", "--patient", "7704", "--yes").stdout
    assert (
        "no patient"
        in archive_cli("erase", "a.ecga", "--patient", "7740", "--yes", status=1).stderr
    )


def test_one_file_of_a_record_can_go_unless_the_record_needs_it(ward, archive_cli, restored):
    archive_cli("erase", "a.ecga", "bed1/*.atr", "--yes")
    assert restored("--as-of", 1) == without(ward[0], "bed1/ecg.atr")
    assert "whole record" in archive_cli("erase", "a.ecga", "bed1/*.dat", "--yes", status=1).stderr
    assert restored() == without(ward[-1], "bed1/ecg.atr")


def test_nothing_goes_without_a_yes(tree, convert, archive_cli):
    convert()
    before = contents(Path("a.ecga"))
    assert "p0/r2.dat" in archive_cli("erase", "a.ecga", "p0/r2", "--dry-run").stdout
    assert "--yes" in archive_cli("erase", "a.ecga", "p0/r2", status=1).stderr
    assert "no path" in archive_cli("erase", "a.ecga", "p0/r2", "typo", "--yes", status=1).stderr
    archive_cli("erase", "a.ecga", status=2)
    assert contents(Path("a.ecga")) == before


def test_a_later_convert_leaves_erased_files_out_under_any_name(
    ward, archive_cli, convert, restored
):
    archive_cli("erase", "a.ecga", "bed0", "--yes")
    shutil.copytree("src/bed0", "src/moved", ignore=shutil.ignore_patterns("*.atr"))
    result = convert()
    assert result.exit_code == 0 and "were erased" in result.stderr
    assert restored() == without(ward[-1], "bed0/") and b"bed0" not in everything_in("a.ecga")
    convert("--readmit")
    assert restored() == contents(Path("src"))


def test_a_path_that_two_patients_have_had_keeps_the_other_one(
    tmp_path, monkeypatch, convert, archive_cli, restored
):
    monkeypatch.chdir(tmp_path)
    for seed, batch in enumerate(("one", "two")):
        header = write_record(Path(batch), "100", waves(1200, seed=seed))
        header.write_text(f"{header.read_text()}# subject_id: {seed}\n")
        convert(source=batch)
    archive_cli("erase", "a.ecga", "--patient", "1", "--yes")
    assert restored() == contents(Path("one"))


def test_a_signal_file_that_another_record_needs_stays_and_is_named(
    tree, convert, archive_cli, restored
):
    (tree / "p0/twin.hea").write_text((tree / "p0/r2.hea").read_text().replace("r2 ", "twin ", 1))
    convert()
    done = json.loads(archive_cli("erase", "a.ecga", "p0/twin", "--yes", "--json").stdout)
    assert (done["paths"], done["kept"]) == (["p0/twin.hea"], ["p0/r2.dat"])
    assert restored() == without(contents(tree), "p0/twin")


def test_what_the_catalog_was_told_to_forget_goes_too(ward, archive_cli):
    shard = min(Path("a.ecga/shards").glob("*.ecgs"))
    data = shard.read_bytes()
    shard.write_bytes(flipped(data, data.index(b"bed5") + 800))
    assert "repair" in archive_cli("erase", "a.ecga", "bed4", "--yes", status=1).stderr
    archive_cli("reindex", "a.ecga", "-f")
    archive_cli("erase", "a.ecga", "bed5", "--yes")
    assert b"Surname5x" not in everything_in("a.ecga")
    archive_cli("verify", "a.ecga")


@pytest.mark.parametrize("has_read", [False, True])
def test_an_open_archive_says_that_it_has_changed(ward, archive_cli, has_read):
    with ecgcodec.Archive("a.ecga") as archive:
        if has_read:
            archive["bed4/ecg"]
        archive_cli("erase", "a.ecga", "bed3", "--yes")
        for key in ("bed3/ecg", "bed5/ecg"):
            with pytest.raises(SourceError, match="has changed"):
                archive[key]


def test_a_name_with_brackets_takes_no_other_file_with_it(tree, convert, archive_cli, restored):
    for name in ("scan[1].pdf", "scan1.pdf"):
        (tree / name).write_text(name)
    convert()
    for words in (["erase", "a.ecga", "--yes"], ["copy", "a.ecga", "b.ecga"]):
        assert "'scan[[]1].pdf'" in archive_cli(*words, "scan[1].pdf", status=1).stderr
    assert "matches others" in archive_cli("restore", "a.ecga", "out", "scan[1].pdf").stderr
    archive_cli("erase", "a.ecga", "scan[[]1].pdf", "--yes")
    assert list(restored("scan*")) == ["scan1.pdf"]


def test_erasing_a_patient_misses_no_record_that_was_damaged_when_it_was_listed(
    ward, archive_cli, restored
):
    shutil.copytree("a.ecga", "b.ecga")
    data = (shard := min(Path("a.ecga/shards").glob("*.ecgs"))).read_bytes()
    shard.write_bytes(flipped(data, data.index(b"\x89ECGZ", data.index(b"bed3")) + 40))
    Path("a.ecga/manifest.sqlite").unlink()
    archive_cli("convert", "src", "a.ecga")
    refused = archive_cli("erase", "a.ecga", "--patient", "7703", "--yes", status=1)
    assert "bed3/ecg.hea: could not be read" in refused.stderr
    archive_cli("repair", "a.ecga", "--from", "b.ecga")
    archive_cli("erase", "a.ecga", "--patient", "7703", "--yes")
    assert restored() == without(ward[-1], "bed3/")


def test_a_patient_is_found_in_a_format_that_release_1_0_kept_as_bytes(
    tmp_path, monkeypatch, convert_with_1_0, archive_cli, restored
):
    monkeypatch.chdir(tmp_path)
    Path("src").mkdir()
    exports = [SAMPLES[name](Path("src")) for name in ("philips", "cardiosoft")]
    exports[1].write_bytes(exports[1].read_bytes().replace(b">P1<", b">P2<"))
    Path("src/broken.scp").write_bytes(b"\0" * 99)
    convert_with_1_0()
    archive_cli("erase", "a.ecga", "--patient", "P1", "--yes")
    assert restored() == without(contents(Path("src")), exports[0].name)


def test_a_dictionary_from_a_record_that_its_shard_lacks_goes_too(
    tmp_path, monkeypatch, convert, archive_cli
):
    monkeypatch.chdir(tmp_path)
    Path("src").mkdir()
    with monkeypatch.context() as patched:
        patched.setattr("ecgcodec.archive.new_shard.pack", lambda _: pack(b"# Jane Roe, 54"))
        convert()
    assert b"Jane Roe" in everything_in("a.ecga")
    write_record(Path("src/bed1"))
    convert()
    archive_cli("erase", "a.ecga", "bed1", "--yes")
    assert b"Jane Roe" not in everything_in("a.ecga")
