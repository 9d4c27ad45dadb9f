import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from records import contents, snapshot, write_record
from sources import waves

CONVERT = [
    sys.executable,
    "-m",
    "ecgcodec",
    "archive",
    "convert",
    "src",
    "a.ecga",
    "--level",
    "fast",
]
SHARDS = Path("a.ecga/shards")


@pytest.fixture
def large(tmp_path, monkeypatch):
    """About 80 MB, which makes five shards."""
    monkeypatch.chdir(tmp_path)
    samples = np.tile(waves(1800), (120, 1))
    for number in range(96):
        write_record(tmp_path / f"src/p{number % 5}", f"r{number}", samples + number)
    return tmp_path / "src"


def wait_for_shards(process, count):
    while len(list(SHARDS.glob("*.ecgs"))) < count:
        assert process.poll() is None
        time.sleep(0.002)


def assert_whole(cli, source):
    assert cli("archive", "verify", "a.ecga", "-j", 1).exit_code == 0
    assert cli("archive", "restore", "a.ecga", "out", "-j", 1).exit_code == 0
    assert snapshot(Path("out")) == snapshot(source)


def test_a_killed_run_is_never_whole_and_resumes_without_repeating(cli, large, convert):
    for shards in (1, 2):
        process = subprocess.Popen([*CONVERT, "-j", "2"], stdout=subprocess.PIPE)
        wait_for_shards(process, len(list(SHARDS.glob("*.ecgs"))) + shards)
        process.kill()
        process.communicate()  # Returns once the workers, which share its stdout, are gone too.
        assert cli("archive", "verify", "a.ecga", "--quick", "-j", 1).exit_code == 1
    assert json.loads(convert("--json").stdout)["formats"]["wfdb"]["count"] == 96
    assert all(name.endswith((".ecgs", ".par2")) for name in contents(SHARDS))
    assert_whole(cli, large)


def test_a_full_disk_stops_the_run_cleanly_and_it_resumes(cli, large, convert):
    done = subprocess.run(
        [*CONVERT, "-j", "1"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "cannot write" in done.stderr and "Traceback" not in done.stderr
    assert cli("archive", "verify", "a.ecga").exit_code == 1
    assert convert().exit_code == 0
    assert_whole(cli, large)


def test_a_cluster_that_loses_a_worker_gives_the_same_tree(cli, large, tmp_path):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    with LocalCluster(n_workers=0, **local) as cluster, Client(cluster) as client:
        worker = [
            sys.executable,
            "-m",
            "dask",
            "worker",
            cluster.scheduler_address,
            "--host",
            "127.0.0.1",
        ]
        worker += [
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        workers = [subprocess.Popen([*worker, "--local-directory", tmp_path]) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            process = subprocess.Popen([*CONVERT, "--scheduler", cluster.scheduler_address])
            wait_for_shards(process, 2)
            workers[0].kill()
            assert process.wait(300) == 0
        finally:
            for one in workers:
                one.kill()
                one.wait()
    assert_whole(cli, large)
