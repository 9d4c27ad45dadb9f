import csv
import gzip
import io
import json
from pathlib import Path

import numpy as np

import ecgcodec
from records import contents, write_record
from sources import SAMPLES, waves


def listed(archive_cli, *flags):
    return json.loads(archive_cli("list", "a.ecga", "--json", *flags).stdout)


def test_a_list_describes_each_record_and_names_nobody_unasked(ward, archive_cli):
    rows = listed(archive_cli)
    assert rows == ecgcodec.Archive("a.ecga").catalog() and len(rows) == 6
    expected = {"path": "bed3/ecg.hea", "format": "wfdb", "leads": 2, "fs": 360, "lossy": False}
    assert rows[3].items() >= (expected | {"duration": 3000 / 360, "age": 63, "sex": "F"}).items()
    for flags in ([], ["--json"], ["--csv"], ["--files"]):
        text = archive_cli("list", "a.ecga", *flags).stdout
        assert "bed3/ecg.hea" in text and "7703" not in text.split() and "2003-" not in text
    (found,) = listed(archive_cli, "--patient", "7703", "--identifying")
    assert (found["patient_id"], found["start_time"]) == ("7703", "2003-02-01T10:20:30")


def test_filters_count_leads_as_a_user_does_and_need_no_shard(tree, convert, archive_cli):
    for name in ("muse", "dicom"):
        SAMPLES[name](tree)
    convert()
    for shard in Path("a.ecga/shards").glob("*.ecgs"):
        shard.write_bytes(b"")
    assert [row["format"] for row in listed(archive_cli, "--leads", 12)] == ["muse"]
    assert len(listed(archive_cli, "p0", "--format", "wfdb", "--fs", 360)) == 3
    assert listed(archive_cli, "--format", "wfdb", "--min-duration", "3s") == []
    rows = csv.DictReader(io.StringIO(archive_cli("list", "a.ecga", "--csv", "p1/r1").stdout))
    assert [(row["path"], row["lead_names"]) for row in rows] == [("p1/r1.hea", "II;V1")]


def test_info_sums_an_archive_up(ward, cli):
    facts = json.loads(cli("info", "a.ecga", "--json").stdout)
    assert (facts["records"], facts["patients"], facts["files"], facts["runs"]) == (6, 6, 20, 3)
    assert "an archive of 6 records" in cli("info", "a.ecga").stdout


def test_a_record_in_an_archive_is_a_file(tree, convert, cli):
    convert()
    record = "a.ecga/p1/r3"
    np.testing.assert_array_equal(ecgcodec.read(record).digital, waves(900, seed=3))
    assert json.loads(cli("info", record, "--json").stdout)["format"] == "wfdb"
    assert json.loads(cli("compare", "src/p1/r3.hea", record, "--json", "--no-beats").stdout)[
        "identical"
    ]
    for words in (["verify"], ["beats"], ["plot", "-o", "x.png"]):
        assert cli(words[0], record, *words[1:]).exit_code == 0
    before = contents(Path("a.ecga"))
    assert cli("decode", record, "a.ecga/list.csv").exit_code == 0
    for path in ("p1/r3.dat", "list.csv"):
        assert Path(Path(path).name).read_bytes() == (tree / path).read_bytes()
    assert contents(Path("a.ecga")) == before
    assert "archive list" in cli("info", "a.ecga/p1/nobody").stderr


def test_each_record_of_a_stack_is_a_record(tree, convert, archive_cli, restored):
    stack = np.stack([waves(1200, seed=seed) for seed in range(11)]).astype("i2")
    np.save(tree / "p0/stack.npy", stack)
    convert("--fs", 400)
    rows = listed(archive_cli, "p0/stack.npy")
    assert [(row["path"], row["duration"]) for row in rows] == [
        (f"p0/stack.npy/{n}", 3) for n in range(11)
    ]
    with ecgcodec.Archive("a.ecga") as archive:
        first = archive.names.index("p0/stack.npy/0")
        batch = archive.read_batch([first + 10, "p0/stack.npy/2", "p0/stack/0"], unit=None)
        assert "p0/stack.npy/11" not in archive and "p1/r1" in archive
    np.testing.assert_array_equal(batch, stack[[10, 2, 0]])
    np.testing.assert_array_equal(ecgcodec.read("a.ecga/p0/stack.npy/7").digital, stack[7])
    assert restored() == contents(tree)


def test_info_tells_a_stack_and_gives_one_of_its_records_the_ratio_of_the_whole(tree, convert, cli):
    np.save(
        tree / "stack.npy", np.stack([waves(1200, seed=seed) for seed in range(5)]).astype("i2")
    )
    convert("--fs", 400)
    paths = "a.ecga/stack.npy", "a.ecga/stack.npy/2"
    whole, one = json.loads(cli("info", *paths, "--json").stdout)
    assert whole["stack"] == one["stack"] | {"whole": True}
    assert one["stack"] == {"records": 5, "duration": 3, "whole": False}
    assert (one["ratio"], one["samples"] * 5) == (whole["ratio"], whole["samples"])
    assert "\na stack of 5 records of 3 s" in cli("info", paths[0]).stdout


def test_info_warns_of_an_archive_that_is_unfinished_or_has_lost_its_catalog(tree, convert, cli):
    convert()
    Path("a.ecga/unfinished-000002-0123456789ab").touch()
    Path("a.ecga/manifest.sqlite").unlink()
    warnings = cli("info", "a.ecga").stderr
    assert "records may be missing" in warnings and "reindex" in warnings


def test_what_is_made_of_a_record_goes_to_the_current_folder_under_its_whole_name(
    tree, convert, cli
):
    write_record(tree / "p1", "v1.2")
    convert()
    before = contents(Path("a.ecga"))
    assert cli("decode", "a.ecga/p1/v1.2", "--to", "edf").exit_code == 0
    assert cli("filter", "a.ecga/p1/r1", "--filter", "highpass").exit_code == 0
    assert Path("v1.2.edf").exists() and Path("r1_filtered.ecgz").exists()
    assert "archive copy" in cli("encode", "a.ecga/p1/r1").stderr
    assert contents(Path("a.ecga")) == before


def test_a_source_that_is_kept_whole_is_a_record_with_its_patient(tree, convert, archive_cli):
    plain = SAMPLES["muse"](tree)
    # No level of zlib writes two members, so the samples cannot rebuild this file.
    data = plain.read_bytes()
    (tree / "packed.xml.gz").write_bytes(gzip.compress(data[:999]) + gzip.compress(data[999:]))
    assert "malformed" not in convert().stderr
    rows = {row["path"]: row for row in listed(archive_cli, "--identifying")}
    assert rows["packed.xml.gz"]["patient_name"] == rows[plain.name]["patient_name"] is not None
