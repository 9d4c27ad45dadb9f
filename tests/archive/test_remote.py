"""URLs, against servers on loopback."""

import json
import re
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest

import ecgcodec
from ecgcodec.errors import DamagedError, SourceError
from ecgcodec.storage import remote
from records import contents
from sources import waves


class Handler(SimpleHTTPRequestHandler):
    """Serves the working folder. The server's `faults` spoil the next requests for ranges."""

    def log_message(self, *_):
        self.server.requests.append(self.path)

    def do_GET(self):
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if not span or not self.server.ranges:
            return super().do_GET()
        fault = self.server.faults.pop() if self.server.faults else None
        data = Path(self.path[1:]).read_bytes()[int(span[1]) : int(span[2]) + 1]
        self.send_response(503 if fault == "busy" else 206)
        self.send_header("Content-Length", len(data) - (fault == "short"))
        self.end_headers()
        return self.wfile.write(data[:-1] if fault else data)


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(remote, "_WAITS_SECONDS", (0, 0, 0))


@pytest.fixture
def web(tree):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.faults, server.ranges = [], [], True
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("ranges", [True, False])
def test_an_archive_on_a_web_server_lists_verifies_and_restores(
    web, tree, convert, cli, archive_cli, restored, ranges
):
    convert()
    web.ranges, url = ranges, f"{web.url}/a.ecga"
    assert (
        json.loads(archive_cli("list", url, "--json").stdout)
        == ecgcodec.Archive("a.ecga").catalog()
    )
    archive_cli("verify", url)
    assert restored(archive=url) == contents(tree)
    assert (
        cli("info", url, f"{url}/p0/r2").exit_code == cli("decode", f"{url}/p0/r2").exit_code == 0
    )
    assert Path("r2.dat").read_bytes() == (tree / "p0/r2.dat").read_bytes()
    assert "upload" in archive_cli("erase", url, "p0", "--yes", status=2).stderr


def test_a_record_costs_one_request_and_a_window_one_a_block(web, convert):
    convert()
    ecgcodec.write("day.ecgz", waves(360_000), fs=360, block=100, level="fast")
    with (
        ecgcodec.Archive(f"{web.url}/a.ecga") as archive,
        ecgcodec.open(f"{web.url}/day.ecgz", threads=1) as day,
    ):
        web.requests.clear()
        np.testing.assert_array_equal(archive["p1/r3"].digital, waves(900, seed=3))
        assert len(web.requests) == 1
        np.testing.assert_array_equal(day.read(495, 505).digital, waves(360_000)[178_200:181_800])
        assert len(web.requests) <= 3


def test_the_catalog_is_cached_until_the_archive_changes(web, convert, archive_cli):
    convert()
    url = f"{web.url}/a.ecga"
    before = ecgcodec.Archive(url)
    (cached,) = Path("cache").rglob("manifest.sqlite")
    stamp = cached.stat().st_mtime_ns
    assert len(ecgcodec.Archive(url)) == 7 and cached.stat().st_mtime_ns == stamp
    archive_cli("erase", "a.ecga", "p0/r0", "--yes")
    with pytest.raises(SourceError, match="has changed"):
        before["p1/r5"]
    assert len(ecgcodec.Archive(url)) == 6


@pytest.mark.parametrize("fault", ["busy", "short", "broken off"])
def test_a_failed_read_is_tried_again_and_is_never_damage(web, convert, archive_cli, fault):
    convert()
    archive = ecgcodec.Archive(f"{web.url}/a.ecga")
    web.faults[:] = [fault] * 3
    np.testing.assert_array_equal(archive["p0/r0"].digital, waves(900))
    web.faults[:] = [fault] * 99 + [None]
    result = archive_cli("verify", f"{web.url}/a.ecga", status=1)
    assert "try again" in result.stderr and "damaged" not in result.stdout + result.stderr
    with pytest.raises(SourceError) as caught:
        archive["p0/sleep"]
    assert not isinstance(caught.value, DamagedError)


def test_no_name_inside_a_file_causes_a_request(web):
    with pytest.raises(SourceError):
        ecgcodec.read(f"{web.url}/src/p0/r0.hea")
    assert set(web.requests) == {"/src/p0/r0.hea"}
    with pytest.raises(SourceError, match="no such file") as caught:
        ecgcodec.read(f"{web.url}/absent.ecgz?token=secret")
    assert "secret" not in str(caught.value)


def test_an_archive_in_object_storage_reads_and_verifies(tree, convert, archive_cli, monkeypatch):
    import fsspec
    from moto.server import ThreadedMotoServer

    convert()
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        variables = {
            "ACCESS_KEY_ID": "dummy",
            "SECRET_ACCESS_KEY": "dummy",
            "DEFAULT_REGION": "us-east-1",
        }
        variables |= {"ENDPOINT_URL": endpoint, "EC2_METADATA_DISABLED": "true"}
        for name, value in variables.items():
            monkeypatch.setenv(f"AWS_{name}", value)
        options = {"endpoint_url": endpoint}
        system = fsspec.filesystem("s3", **options)
        system.mkdir("ward")
        for name, data in contents(Path("a.ecga")).items():
            system.pipe_file(f"ward/a.ecga/{name}", data)
        with ecgcodec.Archive("s3://ward/a.ecga", storage_options=options) as archive:
            batch = archive.read_batch(["p0/r2", "p1/r1"], unit=None)
        window = ecgcodec.read("s3://ward/a.ecga/p0/r2", stop=1, storage_options=options)
        np.testing.assert_array_equal(batch[0, :360], window.physical.astype("f4"))
        archive_cli("verify", "s3://ward/a.ecga")
        system.rm_file("ward/a.ecga/shards/000001-0000001.ecgs")
        assert "missing" in archive_cli("verify", "s3://ward/a.ecga", status=1).stderr
    finally:
        server.stop()


def test_a_signed_query_is_in_no_message_and_no_file_name(web, convert, cli):
    convert()
    cli("encode", "src/p1/r1.hea", "-o", "r1.ecgz")
    web.ranges = False
    file, archive = (f"{web.url}/{name}?sig=a.b/SECRET" for name in ("r1.ecgz", "a.ecga"))
    for words in (
        ["decode", file, "--to", "edf"],
        ["verify", file, "--json"],
        ["info", file, archive],
        ["filter", file, "--filter", "highpass"],
        ["plot", file],
        ["archive", "verify", archive, "-j1"],
        ["archive", "list", archive, "nothing"],
    ):
        result = cli(*words)
        assert result.exit_code == 0 and "SECRET" not in result.output
    assert {"r1.edf", "r1.png", "r1_filtered.ecgz"} <= {path.name for path in Path().iterdir()}
