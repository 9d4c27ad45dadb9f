import json
import os
import shutil
import stat
import subprocess
from pathlib import Path

import numpy as np
import pytest

import ecgcodec
import toy_plugins as toys
from ecgcodec.recording import (
    ArraySource,
    Envelope,
    Recording,
    Segment,
    Signal,
    SourceFile,
    to_rate,
)
from ecgcodec.registry import Format, FormatPlugin, registered
from ecgcodec.storage.locks import locked_folder
from records import contents, snapshot, write_record
from sources import waves


def restored(cli, *flags, out="out"):
    result = cli("archive", "restore", "a.ecga", out, "-j", 1, *flags)
    assert result.exit_code == 0, result.stderr
    return snapshot(Path(out))


def shard_bytes():
    return sum(path.stat().st_size for path in Path("a.ecga/shards").glob("*.ecgs"))


def test_restore_gives_the_same_tree_and_the_source_is_untouched(cli, tree, convert):
    before = snapshot(tree)
    result = convert("--json")
    summary = json.loads(result.stdout)
    assert result.exit_code == 0 and summary["records"] == 7 and not summary["lossy"]
    assert {"broken.hea", "list.csv", "nothing"} < set(summary["kept_as_bytes"])
    assert summary["formats"]["wfdb"]["count"] == 6 and len(summary["kept_as_bytes"]) == 4
    assert restored(cli) == before == snapshot(tree)
    assert restored(cli) == before
    assert cli("archive", "verify", "a.ecga").exit_code == 0


@pytest.mark.parametrize(
    ("pattern", "wanted"),
    [
        ("*.csv", {"list.csv"}),
        ("p0/r2", {"p0", "p0/r2.hea", "p0/r2.dat", "p0/r2.atr"}),
        ("empty", {"empty", "empty/deeper"}),
    ],
)
def test_a_pattern_restores_a_part(cli, tree, convert, pattern, wanted):
    convert()
    assert restored(cli, pattern).keys() == wanted
    assert cli("archive", "restore", "a.ecga", "out", "absent*").exit_code == 1


def test_later_runs_only_add_and_earlier_versions_stay(cli, tree, convert):
    convert()
    first, shards = snapshot(tree), contents(Path("a.ecga/shards"))
    assert json.loads(convert("--json").stdout)["added_files"] == 0
    assert contents(Path("a.ecga/shards")) == shards
    shutil.rmtree(tree / "p1")
    (tree / "p0/r2.dat").write_bytes(waves(900, seed=9).tobytes())
    write_record(tree / "p2")
    assert convert().exit_code == 0
    assert shards.items() < contents(Path("a.ecga/shards")).items()
    assert restored(cli) == first | snapshot(tree)
    assert restored(cli, "--as-of", 1, out="old") == first
    with ecgcodec.Archive("a.ecga") as archive:
        assert len(archive) == 8
        np.testing.assert_array_equal(archive["p0/r2"].digital, waves(900, seed=9))


def test_new_times_cost_no_second_copy_and_hide_no_change(cli, tree, convert):
    convert()
    size, path = shard_bytes(), tree / "p0/r2.dat"
    os.utime(path, ns=(5, 5))
    convert()
    assert shard_bytes() - size < 300 and restored(cli) == snapshot(tree)
    path.write_bytes(waves(900, seed=9).tobytes())
    os.utime(path, ns=(5, 5))
    convert()
    assert restored(cli, out="again") == snapshot(tree)
    np.testing.assert_array_equal(ecgcodec.Archive("a.ecga")["p0/r2"].digital, waves(900, seed=9))
    assert cli("archive", "verify", "a.ecga").exit_code == 0


def test_segments_are_stored_once_with_their_master(tree, convert):
    (tree / "p0/all.hea").write_text("all/2 2 360 1800\nr0 900\nr2 900\n")
    assert json.loads(convert("--json").stdout)["formats"]["wfdb"]["count"] == 5
    assert len(ecgcodec.Archive("a.ecga")["p0/all"].digital) == 1800


def test_a_linked_signal_file_stays_a_link_and_its_target_stays_out(cli, tree, convert, tmp_path):
    (tree / "p0/r2.dat").rename(tmp_path / "outside.dat")
    (tree / "p0/r2.dat").symlink_to(tmp_path / "outside.dat")
    assert "p0/r2.hea" in json.loads(convert("--json").stdout)["kept_as_bytes"]
    assert restored(cli) == snapshot(tree)


@pytest.mark.parametrize("destination", ["src", "src/p0/a.ecga", "alias/a.ecga", ".", "other"])
def test_a_destination_that_could_harm_something_is_refused(cli, tree, tmp_path, destination):
    (tmp_path / "alias").symlink_to("src")
    write_record(tmp_path / "other")
    before = snapshot(tmp_path)
    assert cli("archive", "convert", "src", destination).exit_code == 1
    assert snapshot(tmp_path) == before


def test_a_second_run_is_refused_while_one_is_writing(tree, convert):
    convert()
    with locked_folder(Path("a.ecga")):
        result = convert()
    assert result.exit_code == 1 and "another run" in result.stderr


def test_one_bad_file_does_not_stop_the_rest_and_leaves_the_archive_unfinished(cli, tree, convert):
    os.mkfifo(tree / "pipe")
    result = convert()
    assert result.exit_code == 1 and "pipe" in result.stderr
    assert cli("archive", "verify", "a.ecga").exit_code == 1
    with pytest.warns(ecgcodec.EcgCodecWarning, match="unfinished"):
        assert len(ecgcodec.Archive("a.ecga")) == 7
    (tree / "pipe").unlink()
    assert convert().exit_code == cli("archive", "verify", "a.ecga").exit_code == 0


def test_a_source_that_changes_while_it_is_read_is_noticed(cli, tree):
    class Meddling(toys.Raw):
        def encode(self, block, options):
            with (tree / "p0/r2.dat").open("ab") as file:
                file.write(b"more")
            return super().encode(block, options)

    with registered(toys.codec(Meddling)):
        result = cli("archive", "convert", "src", "a.ecga", "--codec", "meddling", "-j", 1)
        assert result.exit_code == 1 and "r2.dat: changed while it was read" in result.stderr
        assert cli("archive", "verify", "a.ecga").exit_code == 1


def test_archive_is_no_more_readable_than_its_source(tree, convert):
    convert()
    paths = [Path("a.ecga/manifest.sqlite"), *Path("a.ecga/shards").iterdir()]
    assert {stat.S_IMODE(path.stat().st_mode) for path in paths} == {0o600}


def test_dry_run_writes_nothing_and_comes_near_the_size(tmp_path, monkeypatch, convert):
    monkeypatch.chdir(tmp_path)
    for number in range(9):
        write_record(tmp_path / "src", f"r{number}", waves(20_000, seed=number))
    guess = json.loads(convert("--dry-run", "--json").stdout)
    assert guess["files"] == 27 and not Path("a.ecga").exists()
    actual = json.loads(convert("--json").stdout)["archive_bytes"]
    assert guess["estimated_bytes"] == pytest.approx(actual, rel=0.2)


def audit(cli):
    result = cli(
        "archive",
        "verify",
        "a.ecga",
        "--against",
        "src",
        "--report",
        "report",
        "--json",
        "-f",
        "-j",
        1,
    )
    return result.exit_code, json.loads(result.stdout)


@pytest.mark.skipif(not shutil.which("sha256sum"), reason="needs sha256sum")
def test_report_is_accepted_by_sha256sum_and_its_digest_can_be_repeated(cli, tree, convert):
    convert()
    status, found = audit(cli)
    checked = subprocess.run(
        ["sha256sum", "-c", "--strict", "../report"], cwd=tree, capture_output=True
    )
    assert status == checked.returncode == 0
    assert checked.stdout.count(b": OK") == found["safe_files"] == 23
    digest = subprocess.check_output(
        "sha256sum *.ecgs | sha256sum", shell=True, cwd="a.ecga/shards"
    )
    assert digest[:64] in Path("report").read_bytes()


def test_changed_and_new_files_are_not_safe_to_delete(cli, tree, convert):
    convert()
    (tree / "list.csv").write_text("name,age\nr0,55\n")
    (tree / "new").touch()
    status, found = audit(cli)
    assert status == 1 and found["unsafe"].keys() == {"list.csv", "new"}
    assert b"  list.csv" not in Path("report").read_bytes()


def test_lossy_archive_says_so_and_its_records_are_not_safe_to_delete(cli, tree):
    assert "LOSSY" in cli("archive", "convert", "src", "a.ecga", "--max-error", 3, "-j", 1).stdout
    status, found = audit(cli)
    assert status == 1 and found["lossy"] and "p0/r0.dat" in found["unsafe"]
    before = contents(tree)
    result = cli("archive", "restore", "a.ecga", "src", "-f", "-j", 1)
    assert result.exit_code == 1 and "is the original" in result.stderr and contents(tree) == before


def test_a_third_partys_codec_warns_and_is_not_safe_to_delete(cli, tree):
    with registered(toys.codec(toys.Raw)):
        result = cli("archive", "convert", "src", "a.ecga", "--codec", "raw", "-j", 1)
        assert result.exit_code == 0 and "toy-codecs" in result.stderr
        status, found = audit(cli)
    assert status == 1 and not found["damaged"] and "third party" in found["unsafe"]["p0/r0.dat"]


def test_twelve_lead_archive_without_parity_is_under_a_third_of_a_zip(cli, data_dir, tmp_path):
    source = data_dir / "twelve-lead"
    result = cli("archive", "convert", source, tmp_path / "a.ecga", "-j", 1, "--parity", 0)
    zipped = Path(shutil.make_archive(str(tmp_path / "tree"), "zip", source))
    assert result.exit_code == 0
    assert sum(map(len, contents(tmp_path / "a.ecga").values())) <= 0.32 * zipped.stat().st_size


def test_a_record_whose_signal_file_comes_in_a_later_run_becomes_a_record(cli, tree, convert):
    (tree / "p0/r2.dat").rename("late.dat")
    convert()
    Path("late.dat").rename(tree / "p0/r2.dat")
    (tree / "new").touch()
    assert json.loads(convert("--json").stdout)["formats"]["wfdb"]["count"] == 6
    np.testing.assert_array_equal(ecgcodec.Archive("a.ecga")["p0/r2"].digital, waves(900, seed=2))
    assert restored(cli) == snapshot(tree)


def test_a_part_is_no_more_open_to_others_than_its_source(cli, tree, convert):
    tree.chmod(0o700)
    convert()
    restored(cli, "p1/r1")
    assert not Path("out").stat().st_mode & 0o077 and not Path("out/p1").stat().st_mode & 0o027


def test_read_only_folders_are_restored_into_again(cli, tree, convert):
    (tree / "p1").chmod(0o555)
    convert()
    assert restored(cli) == restored(cli) == snapshot(tree)
    assert restored(cli, "p1/r1")["p1"] == snapshot(tree)["p1"]


def test_a_very_deep_tree_restores(cli, tmp_path, monkeypatch, convert):
    monkeypatch.chdir(tmp_path)
    deepest = Path("src", *"d" * 510)
    os.makedirs(deepest)
    (deepest / "file").write_text("deep")
    convert()
    assert cli("archive", "restore", "a.ecga", "out", "*/file", "-j", 1).exit_code == 0
    assert Path("out", *deepest.parts[1:], "file").read_text() == "deep"


def test_a_pattern_that_matches_nothing_hides_no_other_error(cli, tree, convert):
    convert()
    Path("out").mkdir()
    Path("out/list.csv").write_text("another")
    result = cli("archive", "restore", "a.ecga", "out", "*.csv", "absent", "-j", 1)
    assert "exists already" in result.stderr and "'absent'" in result.stderr
    assert cli("archive", "restore", "a.ecga", "out/list.csv").stderr.count("error") == 1


def test_what_cannot_be_stored_is_a_path_to_keep_and_no_fault_of_the_archive(cli, tree, convert):
    convert()
    os.mkfifo(tree / "pipe")
    status, found = audit(cli)
    assert status == 1 and found["unsafe"].keys() == {"pipe"} and not found["errors"]
    assert b"NOT SAFE, is a pipe" in Path("report").read_bytes()


def test_a_batch_that_hides_files_of_an_earlier_one_says_so(tree, convert):
    convert()
    os.utime(tree / "list.csv", ns=(5, 5))
    assert "supersede" not in convert().stderr
    write_record(Path("batch/p0"), "r0", waves(900, seed=9))
    assert "2 files, such as 'p0/r0.dat', supersede" in convert(source="batch").stderr


class Pair(Format):
    """A header with a magic number, and its samples in NAME.bin."""

    def read(self, folder, name, options):
        data_name = name.rpartition(".")[0] + ".bin"
        data = folder.open(data_name)
        samples = np.frombuffer(data.read(), "u1")[None]
        segments = (Segment(0, data.size),)
        signal = Signal(
            name="ECG", rate=to_rate(360), segments=segments, source=ArraySource(samples)
        )
        files = SourceFile(name, folder.open(name), verbatim=True), SourceFile(data_name, data)
        return Recording([signal], envelope=Envelope(files))

    def rebuild(self, recording, envelope, file):
        yield recording.digital.astype("u1").tobytes()


def test_a_record_of_several_files_that_is_known_by_its_magic_number_is_stored_once(cli, tmp_path):
    (source := tmp_path / "pairs").mkdir()
    (source / "a.head").write_bytes(b"PAIR")
    (source / "a.bin").write_bytes(bytes(range(200)))
    plugin = FormatPlugin(
        name="pair",
        id="toy.pair",
        summary="",
        load=Pair,
        recognise=lambda name, head: 100 * head.startswith(b"PAIR"),
        single_file=False,
    )
    with registered(plugin):
        done = cli("archive", "convert", source, tmp_path / "p.ecga", "-j", 1, "--json")
    assert list(json.loads(done.stdout)["formats"]) == ["pair"]
