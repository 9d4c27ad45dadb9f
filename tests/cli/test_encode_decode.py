import json
import os
import signal
import stat
import subprocess
import sys
import time

import numpy as np
import pytest

import ecgcodec
import toy_plugins as toys
from ecgcodec.encode.files import write_file
from ecgcodec.registry import registered
from records import contents, flipped, write_record
from sources import waves

COMMAND = [sys.executable, "-m", "ecgcodec"]
posix_only = pytest.mark.skipif(os.name == "nt", reason="it needs modes, links or signals")


@pytest.fixture
def header(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_record(tmp_path / "in")


def test_encode_then_decode_gives_the_same_files(cli, header, tmp_path):
    encoded = cli("encode", header, "-o", "rec.ecgz")
    assert (encoded.exit_code, encoded.stdout) == (0, "")
    assert cli("decode", "rec.ecgz", "-o", "out").exit_code == 0
    assert contents(tmp_path / "out") == contents(header.parent)


def test_nothing_is_overwritten_without_force_but_identical_files_are_no_obstacle(cli, header):
    packed, signals = header.with_suffix(".ecgz"), header.with_suffix(".dat")
    original = signals.read_bytes()
    assert [cli("encode", header, *flags).exit_code for flags in ([], [], ["-f"])] == [0, 1, 0]
    assert cli("decode", packed).exit_code == 0
    signals.write_bytes(b"edited")
    header.unlink()
    assert cli("decode", packed).exit_code == 1
    assert signals.read_bytes() == b"edited" and not header.exists()
    assert cli("decode", packed, "-f").exit_code == 0 and signals.read_bytes() == original


def test_one_bad_input_gets_one_line_and_does_not_stop_the_rest(cli, header, tmp_path):
    broken = write_record(tmp_path / "in", "broken")
    broken.with_suffix(".dat").unlink()
    alone = write_record(tmp_path / "in", "alone").with_suffix(".dat")
    result = cli("encode", broken, "absent.hea", alone, header, "-o", "out", "--threads", 1)
    errors = [line for line in result.stderr.splitlines() if "error" in line]
    assert result.exit_code == 1 and len(errors) == 3
    assert "broken.dat" in errors[0] and "alone.hea" in errors[2]
    assert list(contents(tmp_path / "out")) == ["rec.ecgz"]


@pytest.mark.parametrize(
    "flags",
    [
        ["--rm", "-o", "-"],
        ["--rm", "--prdn", "5"],
        ["--rm", "--strip"],
        ["--level", "best"],
        ["--set", "x"],
        ["--level", "max", "--codec", "fast"],
    ],
)
def test_usage_errors_exit_with_2_and_touch_nothing(cli, header, flags):
    before = contents(header.parent)
    assert cli("encode", header, *flags).exit_code == 2
    assert contents(header.parent) == before


@pytest.mark.parametrize("suffix", [".hea", ".dat", ".atr"])
def test_output_is_never_one_of_the_inputs(cli, header, suffix):
    before = contents(header.parent)
    assert cli("encode", header, "-o", header.with_suffix(suffix), "-f", "--rm").exit_code == 1
    assert contents(header.parent) == before


def test_two_sources_never_share_one_output(cli, header, tmp_path):
    other = write_record(tmp_path / "other", samples=waves(99))
    assert cli("encode", header, other, "-o", "out", "-f", "--rm").exit_code == 1
    assert other.exists() and len(ecgcodec.decompress("out/rec.ecgz")) == 1200


def test_rm_removes_only_what_was_stored_and_no_other_header_needs(cli, header):
    folder = header.parent
    (folder / "rec.txt").write_text("a letter")
    (folder / "twin.hea").write_text("twin 1\nrec.dat 16\n")
    before = contents(folder)
    assert cli("encode", header, "--rm").exit_code == 0
    assert set(contents(folder)) == {"rec.ecgz", "rec.txt", "rec.dat", "twin.hea"}
    assert cli("encode", folder / "twin.hea", "--rm").exit_code == 0
    assert set(contents(folder)) == {"rec.ecgz", "rec.txt", "twin.ecgz"}
    assert cli("decode", folder / "rec.ecgz", folder / "twin.ecgz").exit_code == 0
    assert before.items() <= contents(folder).items()


def test_rm_leaves_a_segment_that_its_master_needs(cli, header):
    (header.parent / "all.hea").write_text("all/1 2 360 1200\nrec 1200\n")
    assert cli("encode", header, "--rm").exit_code == 0
    assert len(ecgcodec.read(header.parent / "all.hea").digital) == 1200


def test_rm_keeps_a_source_that_changed_meanwhile(cli, header, monkeypatch):
    def write_and_meddle(*arguments, **keywords):
        write_file(*arguments, **keywords)
        status = (path := header.with_suffix(".dat")).stat()
        path.write_bytes(flipped(path.read_bytes(), 9))
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))

    monkeypatch.setattr("ecgcodec.cli.encode.write_file", write_and_meddle)
    result = cli("encode", header, "--rm")
    assert result.exit_code == 1 and "changed" in result.stderr
    assert header.exists() and header.with_suffix(".dat").exists()


def test_rm_and_archives_refuse_a_codec_that_decodes_in_floating_point(cli, header):
    with registered(toys.codec(toys.Raw, portable=False)):
        assert cli("encode", header, "--codec", "raw", "--rm").exit_code == 2
        assert cli("archive", "convert", "in", "a.ecga", "--codec", "raw").exit_code == 2
        assert cli("encode", header, "--codec", "raw").exit_code == 0


def test_lossy_or_partial_copy_never_replaces_its_original(cli, header):
    before = contents(header.parent)
    for settings, window in ((["--max-error", "20uV"], []), ([], ["--stop", "1"])):
        assert cli("encode", header, "-f", *settings).exit_code == 0
        result = cli("decode", header.with_suffix(".ecgz"), "-f", *window)
        assert result.exit_code == 1 and "is the original" in result.stderr
    assert before.items() <= contents(header.parent).items()


@posix_only
def test_outputs_are_no_more_readable_than_their_source(cli, header, tmp_path):
    header.with_suffix(".dat").chmod(0o600)
    cli("encode", header, "-o", "rec.ecgz")
    cli("decode", "rec.ecgz", "-o", "out")
    paths = [tmp_path / "rec.ecgz", *(tmp_path / "out").iterdir()]
    assert [stat.S_IMODE(path.stat().st_mode) for path in paths] == [0o600] * 4


@posix_only
def test_restore_does_not_write_through_a_link(cli, tmp_path):
    write_record(tmp_path / "in/sub")
    (tmp_path / "in/top.hea").write_text("top 2\nsub/rec.dat 16\nsub/rec.dat 16\n")
    cli("encode", tmp_path / "in/top.hea")
    for name in ("out", "elsewhere"):
        (tmp_path / name).mkdir()
    (tmp_path / "out/sub").symlink_to(tmp_path / "elsewhere")
    assert cli("decode", tmp_path / "in/top.ecgz", "-o", tmp_path / "out", "-f").exit_code == 1
    assert contents(tmp_path / "elsewhere") == contents(tmp_path / "out") == {}


def test_decode_exports_a_window_and_names_the_known_leads(cli, header, tmp_path):
    cli("encode", header, "-o", "rec.ecgz")
    assert (
        cli("decode", "rec.ecgz", "--start", "0:01", "--stop", "2000ms", "--leads", "v1").exit_code
        == 0
    )
    np.testing.assert_array_equal(ecgcodec.read("rec.hea").digital, waves(1200)[360:720, 1:])
    result = cli("decode", "rec.ecgz", "--leads", "V9", "--to", "csv")
    assert result.exit_code == 1 and "II, V1" in result.stderr


def test_info_accounts_for_every_byte_and_names_nobody_unless_asked(cli, header):
    cli("encode", header, "-o", "rec.ecgz")
    facts = json.loads(cli("info", "rec.ecgz", "--json").stdout)
    assert sum(facts["sections"].values()) == facts["bytes"] == os.path.getsize("rec.ecgz")
    assert facts["sections"]["framing"] < 200
    for flags in ([], ["--json"]):
        assert "Roe" not in (text := cli("info", "rec.ecgz", *flags).stdout) and "2003-" not in text
    assert "Jane Roe" in cli("info", "rec.ecgz", "--identifying").stdout


def test_verify_and_recover_report_damage(cli, header, tmp_path):
    cli("encode", header, "-o", "rec.ecgz")
    data = (tmp_path / "rec.ecgz").read_bytes()
    (tmp_path / "bad.ecgz").write_bytes(flipped(data, len(data) - 60))
    result = cli("verify", "bad.ecgz", "rec.ecgz", "--json")
    assert result.exit_code == 1 and [r["ok"] for r in json.loads(result.stdout)] == [False, True]
    assert cli("decode", "bad.ecgz", "-o", "out").exit_code == 1 and not (tmp_path / "out").exists()
    assert "lost the source files" in cli("recover", "bad.ecgz").stderr
    np.testing.assert_array_equal(ecgcodec.decompress("bad.recovered.ecgz"), waves(1200))


def test_help_and_info_import_nothing_heavy(cli, header):
    cli("encode", header, "-o", "rec.ecgz")
    for arguments, absent in ((["--help"], "numpy"), (["info", "rec.ecgz"], "numba")):
        command = [sys.executable, "-X", "importtime", "-m", "ecgcodec", *arguments]
        imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        assert not [
            name for name in (absent, "scipy", "rich", "matplotlib") if f" {name}\n" in imported
        ]


def test_shell_completion_offers_commands_and_flags():
    for words, wanted in (("ecgcodec ver", "verify"), ("ecgcodec encode --max", "--max-error")):
        asked = {
            "_ECGCODEC_COMPLETE": "bash_complete",
            "COMP_WORDS": words,
            "COMP_CWORD": str(words.count(" ")),
        }
        done = subprocess.run(COMMAND, env=os.environ | asked, capture_output=True, text=True)
        assert wanted in done.stdout


def test_full_disk_leaves_the_source_and_no_output(cli, header):
    resource = pytest.importorskip("resource")
    cli("encode", header, "-o", "warm.ecgz", "--level", "fast")
    before = contents(header.parent)
    done = subprocess.run(
        [*COMMAND, "encode", header, "--rm", "--level", "fast"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "cannot write" in done.stderr and "Traceback" not in done.stderr
    assert contents(header.parent) == before


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_interruption_leaves_the_source_and_nothing_under_the_final_name(tmp_path, name):
    how = getattr(signal, name)
    header = write_record(tmp_path, samples=np.tile(waves(18_000), (200, 1)))
    before = contents(tmp_path)
    process = subprocess.Popen(
        [*COMMAND, "encode", header, "--rm", "--level", "fast"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while process.poll() is None and not any(
        path.stat().st_size for path in tmp_path.glob(".*.partial")
    ):
        time.sleep(0.002)
    process.send_signal(how)
    assert b"Traceback" not in process.communicate()[1] and process.returncode != 0
    left = {
        name: data
        for name, data in contents(tmp_path).items()
        if how != signal.SIGKILL or name[0] != "."
    }
    assert left == before


def test_force_never_replaces_a_later_input(cli, header):
    cli("encode", header, "--max-error", 3)
    before = contents(header.parent)
    result = cli("encode", header, header.with_suffix(".ecgz"), "-f", "--rm")
    assert result.exit_code == 1 and contents(header.parent) == before


def test_force_spares_the_only_copy_of_another_source_with_the_same_stem(cli, header):
    table, packed = header.with_suffix(".csv"), header.with_suffix(".ecgz")
    table.write_text("1\n2\n3\n")
    assert cli("encode", table, "--fs", 100).exit_code == 0
    assert cli("encode", header, "-f", "--rm").exit_code == 0
    before = contents(header.parent)
    result = cli("encode", table, "--fs", 100, "-f", "--rm")
    assert result.exit_code == 1 and header.name in result.stderr
    assert contents(header.parent) == before
    assert cli("encode", table, "--fs", 100, "-f", "-o", packed).exit_code == 0


def test_an_unknown_export_format_is_wrong_usage(cli, header):
    cli("encode", header)
    assert cli("decode", header.with_suffix(".ecgz"), "--to", "mp3").exit_code == 2


def test_only_a_file_that_lost_something_is_called_lossy(cli, tmp_path):
    header, packed = write_record(tmp_path / "in"), tmp_path / "a.ecgz"
    assert "lossless" in cli("encode", header, "-o", packed, "--max-error", "0.1uV").stderr
    assert "LOSSY" in cli("encode", header, "-o", packed, "--max-error", 3, "-f").stderr
    with pytest.warns(ecgcodec.EcgCodecWarning, match="not the original samples"):
        ecgcodec.restore(packed, tmp_path / "out")
