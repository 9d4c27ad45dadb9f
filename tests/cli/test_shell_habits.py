import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import ecgcodec
from ecgcodec.testing import synthetic_ecg
from records import contents, write_record
from sources import waves

LONG_AGO_NS = 1_234_567_890 * 10**9
COMMAND = [sys.executable, "-m", "ecgcodec"]
posix_only = pytest.mark.skipif(os.name == "nt", reason="it needs a POSIX process")


def piped(data, *words, status=0, **variables):
    command = [*COMMAND, *words]
    done = subprocess.run(command, input=data, capture_output=True, env=os.environ | variables)
    assert done.returncode == status, done.stderr
    return done.stdout if status == 0 else done.stderr.decode()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, name in enumerate(("in", "in/deep")):
        write_record(Path(name), samples=waves(900, seed=number))
    ecgcodec.export(synthetic_ecg(5).recording(), "in", "edf")


def test_a_pipe_gives_the_same_bytes_back():
    encoded = piped(source := Path("in/ecg.edf").read_bytes(), "encode", "-", "-o", "-")
    assert piped(encoded, "decode", "-", "-o", "-") == source
    assert json.loads(piped(encoded, "verify", "-", "--json"))[0]["file"] == "-"
    assert json.loads(piped(encoded, "info", "-", "--json"))["format"] == "edf"
    assert piped(encoded, "decode", "-", "-o", "-", "--to", "csv").count(b"\n") > 1800
    assert "error: stdin: is incomplete" in piped(encoded[:-9], "decode", "-", "-o", "-", status=1)
    assert os.listdir() == ["in"]


def test_standard_input_takes_the_name_that_it_is_given(cli):
    piped(source := Path("in/ecg.edf").read_bytes(), "encode", "-", "--name", "night.edf")
    assert cli("decode", "night.ecgz").exit_code == 0 and Path("night.edf").read_bytes() == source
    assert cli("encode", "-", "--name", "../night.edf").exit_code == 2


def test_stdout_gets_nothing_of_a_source_of_several_files(cli):
    cli("encode", "in/rec.hea")
    result = cli("decode", "in/rec.ecgz", "-o", "-")
    assert result.exit_code == 1 and not result.stdout_bytes and "3 files" in result.stderr


@pytest.mark.parametrize("threads", [1, 4])
def test_a_tree_goes_there_and_back(cli, threads):
    before = contents(Path("in"))
    Path("in/letter.pdf").write_bytes(b"%PDF\0" * 9)
    encoded = cli("encode", "-r", "in", "-o", "small", "--json", "--threads", threads)
    assert encoded.exit_code == 0 and "1 file of no known format" in encoded.stderr
    assert [Path(row["output"]).as_posix() for row in json.loads(encoded.stdout)] == [
        f"small/{name}.ecgz" for name in ("ecg", "rec", "deep/rec")
    ]
    assert cli("verify", "-r", "small").stderr.endswith("3 verified\n")
    decoded = cli("decode", "-rq", "--rm", "small", "--threads", threads)
    assert (decoded.exit_code, decoded.output) == (0, "") and contents(Path("small")) == before


def test_files_that_are_stored_with_their_header_draw_no_complaint(cli):
    result = cli("encode", *sorted(Path("in/deep").iterdir()))
    assert result.exit_code == 0 and result.stderr.count("->") == 1
    failed = json.loads(cli("encode", "in/rec.dat", "--json").stdout)
    assert [(row["ok"], row["output"]) for row in failed] == [(False, None)]


def test_outputs_keep_the_time_of_their_source_both_ways(cli):
    os.utime("in/ecg.edf", ns=(0, LONG_AGO_NS))
    assert cli("encode", "in/ecg.edf", "--rm").exit_code == 0
    assert cli("decode", "in/ecg.ecgz", "--rm").exit_code == 0
    assert os.stat("in/ecg.edf").st_mtime_ns == LONG_AGO_NS and not Path("in/ecg.ecgz").exists()


def test_decode_removes_nothing_that_it_does_not_restore_whole(cli):
    cli("encode", "in/ecg.edf", "-o", "exact.ecgz")
    cli("encode", "in/ecg.edf", "-o", "lossy.ecgz", "--codec", "dpcm")
    assert cli("decode", "exact.ecgz", "--rm", "--to", "csv").exit_code == 2
    assert cli("decode", "lossy.ecgz", "--rm").exit_code == 1
    Path("ecg.edf").write_text("another")
    assert cli("decode", "exact.ecgz", "--rm").exit_code == 1
    assert sorted(os.listdir()) == ["ecg.edf", "exact.ecgz", "in", "lossy.ecgz"]


def test_output_in_a_narrow_code_page_survives_a_cyrillic_lead():
    ecgcodec.write("a.ecgz", waves(99)[:, :1], fs=99, leads=["Ж"])
    assert b"\\u0416" in piped(b"", "info", "a.ecgz", PYTHONIOENCODING="cp1252")


def test_doctor_tells_what_is_installed(cli):
    facts = json.loads(piped(b"", "doctor", "--json", ECGCODEC_NATIVE="0"))
    assert (facts["version"], facts["vector_path"]) == (ecgcodec.__version__, None)
    assert facts["extras"]["check"] and not facts["broken_plugins"]
    assert "Kernel cache: " in cli("doctor").stdout


def test_a_missing_extra_is_one_line(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "hypothesis", None)
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.setitem(sys.modules, "fsspec", None)
    for words in (
        ["plugins", "check", "fast"],
        ["archive", "convert", "in", "a", "--scheduler=x"],
        ["info", "memory://a.ecgz"],
    ):
        (line,) = cli(*words).stderr.splitlines()
        assert "pip install 'ecgcodec[" in line


def test_a_folder_that_gives_nothing_to_do_is_not_passed_over_in_silence(cli):
    assert "in: holds no file" in cli("verify", "-r", "in").stderr
    Path("letters").mkdir()
    Path("letters/a.pdf").write_bytes(b"%PDF\0" * 9)
    assert "1 file of no known format" in cli("encode", "-r", "letters").stderr


def test_a_file_that_is_named_twice_has_a_report_each_time(cli):
    reports = json.loads(cli("encode", "in/ecg.edf", "in/ecg.edf", "--json").stdout)
    assert [report["ok"] for report in reports] == [True, False]


@posix_only
def test_messages_stay_out_of_the_data_when_stderr_is_closed(cli):
    cli("encode", "in/rec.hea")
    line = [*COMMAND, "decode", "in/rec.ecgz", "-o", "-", "--to", "csv"]
    warned = subprocess.run(line, capture_output=True)
    closed = subprocess.run(line, stdout=subprocess.PIPE, preexec_fn=lambda: os.close(2))
    assert warned.stderr and (closed.returncode, closed.stdout) == (0, warned.stdout)


@posix_only
@pytest.mark.parametrize("nohup", [False, True])
def test_a_hangup_leaves_nothing_of_a_pipe_on_the_disk(nohup):
    os.mkdir("tmp")
    with subprocess.Popen(
        [*COMMAND, "encode", "-", "-o", "a.ecgz"],
        stdin=subprocess.PIPE,
        env=os.environ | {"TMPDIR": "tmp"},
        preexec_fn=lambda: signal.signal(
            signal.SIGHUP, signal.SIG_IGN if nohup else signal.SIG_DFL
        ),
    ) as process:
        while not list(Path("tmp").glob("*/stdin")):
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(signal.SIGHUP)
        process.communicate(Path("in/ecg.edf").read_bytes())
    assert not os.listdir("tmp") and Path("a.ecgz").exists() == nohup
