import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest

import ecgcodec
from records import contents
from sources import SAMPLES


def copied(archive_cli, *flags):
    return json.loads(archive_cli("copy", "a.ecga", "b.ecga", "--json", *flags).stdout)


@pytest.mark.parametrize(("level", "encoded"), [("fast", 0), ("default", 8)])
def test_a_copy_has_every_version_and_encodes_only_what_must_change(
    ward, archive_cli, restored, level, encoded
):
    assert copied(archive_cli, "--level", level)["encoded"] == encoded
    for run, files in enumerate(ward, 1):
        assert restored("--as-of", run, archive="b.ecga") == files
    archive_cli("verify", "b.ecga", "--against", "src")
    assert copied(archive_cli, "--level", level)["records"] == 6
    assert "same copy" in archive_cli("copy", "a.ecga", "b.ecga", "bed1", status=1).stderr


def test_a_subset_holds_nothing_else(ward, archive_cli, restored):
    copied(archive_cli, "bed[123]", "--exclude", "bed3", "--exclude", "*.atr")
    names = [f"bed{number}/ecg.{end}" for number in (1, 2) for end in ("dat", "hea")]
    assert restored(archive="b.ecga") == {name: ward[-1][name] for name in names}
    assert b"bed0" not in b"".join(contents(Path("b.ecga")).values())
    archive_cli("verify", "b.ecga")


def test_a_copy_with_a_bound_keeps_it_and_says_so(ward, archive_cli):
    assert copied(archive_cli, "bed4", "--max-error", 3)["lossy"]
    error = ecgcodec.read("b.ecga/bed4/ecg").digital - ecgcodec.read("src/bed4/ecg").digital
    assert 0 < np.abs(error).max() <= 3
    assert "max_error=3" in ecgcodec.Archive("b.ecga").catalog()[0]["loss"]


def test_convert_points_to_copy(tree, convert):
    convert()
    assert "applied to nothing" in convert().stderr
    refused = convert(source="a.ecga")
    assert refused.exit_code and "archive copy" in refused.stderr


def originals(table):
    with open(table, newline="") as file:
        return {row["pseudonym"]: row["path"] for row in csv.DictReader(file)}


def test_a_stripped_export_keeps_the_tree_under_pseudonyms(ward, archive_cli):
    archive_cli("restore", "a.ecga", "out", "bed[01]", "--to", "edf", "--strip")
    files, table = contents(Path("out")), originals("out.pseudonyms.csv")
    assert sorted(table[name.removesuffix(".edf")] for name in files) == [
        "bed0/ecg.hea",
        "bed1/ecg.hea",
    ]
    for name, data in files.items():
        assert name.count("/") == 1 and not [
            x for x in (b"Surname", b"7700", b"2003", b"01.02.03") if x in data[:2000]
        ]
        source = ecgcodec.read(f"src/{table[name.removesuffix('.edf')]}")
        np.testing.assert_allclose(
            ecgcodec.read(f"out/{name}").physical[:3000], source.physical, atol=1e-9
        )
    archive_cli("restore", "a.ecga", "out", "bed[01]", "--to", "edf", "--strip")
    assert contents(Path("out")) == files
    archive_cli("restore", "a.ecga", "out", "--strip", "--map", "out/table.csv", status=1)


def test_a_stripped_copy_has_the_samples_and_labels_and_no_identity(ward, archive_cli, restored):
    assert copied(archive_cli, "--strip")["records"] == 6
    table, files = originals("b.ecga.pseudonyms.csv"), restored(archive="b.ecga")
    assert not [
        name for name, data in files.items() if "bed" in name.split("/") or b"Surname" in data
    ]
    with ecgcodec.Archive("b.ecga") as archive:
        for row in archive.catalog(identifying=True):
            source, stripped = ecgcodec.read(f"src/{table[row['path'][:-4]]}"), archive[row["path"]]
            np.testing.assert_array_equal(stripped.physical, source.physical)
            assert [note.label for note in stripped.annotations] == ["N", "V"]
            assert row["patient_id"] is row["start_time"] is None


def test_an_export_keeps_other_files_and_records_that_would_share_a_name(
    tree, convert, archive_cli
):
    SAMPLES["muse"](tree).rename(tree / "p1/r1.xml")
    convert()
    archive_cli("restore", "a.ecga", "out", "p1/r1", "list.csv", "--to", "npy")
    assert {"list.csv", "p1/r1.npy", "p1/r1_xml.npy"} <= contents(Path("out")).keys()
    assert not list(Path("out").rglob("*.dat"))


@pytest.mark.parametrize("force", [[], ["-f"]])
def test_an_export_and_a_file_of_its_name_are_an_error_even_with_force(
    tree, convert, archive_cli, force
):
    (tree / "p1/r1.csv").write_text("the nurse's notes")
    convert()
    result = archive_cli("restore", "a.ecga", "out", "p1", "--to", "csv", *force, status=1)
    assert "p1/r1.csv: is the name of an export and of another file" in result.stderr
    assert Path("out/p1/r1.csv").read_text().count("\n") > 900


@pytest.mark.skipif(os.name == "nt", reason="Windows has no modes")
def test_the_folders_of_an_export_are_no_more_open_than_the_sources(tree, convert, archive_cli):
    convert()
    archive_cli("restore", "a.ecga", "out", "p1/r1", "--to", "edf")
    assert Path("out/p1").stat().st_mode & 0o777 == 0o750


def test_a_stripped_copy_goes_on_only_with_its_own_table(tree, convert, archive_cli):
    convert()
    copied(archive_cli, "p1", "--strip")
    os.rename("b.ecga.pseudonyms.csv", "safe.csv")
    assert "--map" in archive_cli("copy", "a.ecga", "b.ecga", "p1", "--strip", status=1).stderr
    assert not Path("b.ecga.pseudonyms.csv").exists()
    assert copied(archive_cli, "p1", "--strip", "--map", "safe.csv")["records"] == 3
    archive_cli("verify", "b.ecga")


def test_a_copy_of_other_files_of_the_same_sizes_is_not_the_same_copy(tree, convert, archive_cli):
    for name in ("one", "two"):
        Path(name).mkdir()
        Path(name, "note").write_text(name)
        archive_cli("convert", name, f"{name}.ecga")
    archive_cli("copy", "one.ecga", "b.ecga")
    assert "same copy" in archive_cli("copy", "two.ecga", "b.ecga", status=1).stderr


def test_flags_that_make_no_sense_are_refused_before_anything_is_written(
    tree, convert, archive_cli
):
    assert convert("--parity", "nan").exit_code == 2 and not Path("a.ecga").exists()
    convert()
    for command in ("copy", "restore"):
        assert "--strip" in archive_cli(command, "a.ecga", "out", "--map", "t.csv", status=2).stderr
    assert not Path("out").exists()
    archive_cli("restore", "a.ecga", "out", "p1", "--map", "t.csv", "--strip")
