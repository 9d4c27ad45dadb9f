"""Stop erase, repair and copy at every step at which they change the disk."""

import errno
import os
import shutil
from itertools import count
from pathlib import Path

import pytest

from records import flipped

STEPS = ("replace", "rename", "link", "unlink", "rmdir", "mkdir", "fsync")
pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system does not fork")


def stopped(cli, words, step, how):
    """Run a command in a child that dies, or finds the disk full. Tell whether it came that far."""
    if not (child := os.fork()):
        steps, reached = count(), []

        def failing(call):
            def run(*arguments, **keywords):
                if next(steps) == step or (reached and call.__name__ in ("fsync", "mkdir")):
                    reached.append(True)
                    how == "full disk" or os._exit(1)
                    if call.__name__ not in ("unlink", "rmdir"):
                        raise OSError(errno.ENOSPC, "No space left on device")
                return call(*arguments, **keywords)

            return run

        for name in STEPS:
            setattr(os, name, failing(getattr(os, name)))
        try:
            cli("archive", *words, "-j", 1)
            os._exit(bool(reached))
        finally:
            os._exit(2)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status < 2
    return bool(status)


@pytest.mark.filterwarnings("ignore:This process")
@pytest.mark.parametrize("ward", ["this release"], indirect=True)
@pytest.mark.parametrize("how", ["kill", "full disk"])
@pytest.mark.parametrize("job", ["erase", "repair", "copy"])
def test_the_same_command_finishes_and_nothing_else_is_lost(
    ward, cli, archive_cli, restored, job, how, monkeypatch
):
    monkeypatch.setattr("tempfile.tempdir", os.getcwd())
    words, result, gone = {
        "erase": (["erase", "a.ecga", "bed2", "--yes"], "a.ecga", "bed2"),
        "repair": (["repair", "a.ecga", "--source", "src"], "a.ecga", "nothing"),
        "copy": (["copy", "a.ecga", "b.ecga", "--exclude", "bed2"], "b.ecga", "bed2"),
    }[job]
    if job == "repair":
        (shard := min(Path("a.ecga/shards").iterdir())).with_suffix(".ecgs.par2").unlink()
        shard.write_bytes(flipped(data := shard.read_bytes(), data.index(b"bed2") + 800))
    os.rename("a.ecga", "before")
    for step in count():
        for folder in ("a.ecga", "b.ecga", "out"):
            shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree("before", "a.ecga")
        if not stopped(cli, words, step, how):
            break
        cli("archive", "restore", "a.ecga", "out", "-j", 1)
        for name, data in ward[-1].items():
            assert name.startswith("bed2") or Path("out", name).read_bytes() == data
        archive_cli(*words)
        archive_cli("verify", result, "--quick")
        assert restored(archive=result) == {
            n: d for n, d in ward[-1].items() if not n.startswith(gone)
        }
        assert not [
            p
            for p in Path(result).rglob("*")
            if p.name in ("staging", "switch") or p.suffix == ".partial"
        ]
    assert step > 10
