import os
import signal
import subprocess
import sys

import pytest

from ecgcodec.errors import OutputError
from ecgcodec.storage.outputs import OutputFolder

WRITING = """
import os, sys, time
from ecgcodec.storage.outputs import NewFile
with NewFile("out") as file:
    file.write(b"half")
    os.kill(os.getpid(), int(sys.argv[1]))
    time.sleep(60)
"""


@pytest.mark.skipif(os.name == "nt", reason="Windows ends a process without asking it")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_program_that_is_asked_to_end_leaves_no_partial_file(tmp_path, name):
    number = int(getattr(signal, name))
    ended = subprocess.run([sys.executable, "-c", WRITING, str(number)], cwd=tmp_path)
    assert (ended.returncode, os.listdir(tmp_path)) == (-number, [])


def test_each_folder_of_a_deep_tree_is_looked_at_once(tmp_path, monkeypatch):
    looks, lstat = [], os.lstat
    monkeypatch.setattr(os, "lstat", lambda path: looks.append(path) or lstat(path))
    output = OutputFolder(tmp_path)
    for depth in range(1, 41):
        output.prepare("d/" * depth + "file")
    assert len(looks) < 4 * 40


def test_nothing_is_written_through_a_link_that_leaves_the_folder(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/link").symlink_to(tmp_path)
    with pytest.raises(OutputError, match="outside"):
        OutputFolder(tmp_path / "out").prepare("link/deeper/file")
    assert not (tmp_path / "deeper").exists()
