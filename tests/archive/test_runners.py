import signal
import time

import pytest

from ecgcodec.archive.runners import Runner
from ecgcodec.storage.outputs import NewFile


def _write_or_watch(path):
    """One task stays in the middle of a file. The other ends once that is so."""
    if path.name == "write":
        with NewFile(path) as output:
            output.write(b"half")
            path.with_name("begun").touch()
            time.sleep(60)
    while not path.with_name("begun").exists():
        time.sleep(0.01)
    return signal.pthread_sigmask(signal.SIG_BLOCK, [])


def test_ctrl_c_never_reaches_a_worker_and_leaves_no_partial_file(tmp_path):
    with pytest.raises(KeyboardInterrupt), Runner(2) as runner:
        for blocked in runner.map(_write_or_watch, [tmp_path / "write", tmp_path / "watch"]):
            assert signal.SIGINT in blocked - signal.pthread_sigmask(signal.SIG_BLOCK, [])
            raise KeyboardInterrupt
    assert [path.name for path in tmp_path.iterdir()] == ["begun"]
