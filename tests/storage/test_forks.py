import os
import subprocess
import sys

import pytest

import ecgcodec
from records import write_record

FORKING = """
import os, signal, sys, threading, warnings
import ecgcodec
warnings.simplefilter("ignore", DeprecationWarning)
archive = ecgcodec.Archive("a.ecga")

def read():
    with open("in/rec.ecgz", "rb") as file:
        recordings = ecgcodec.read("in/rec.hea"), ecgcodec.read(file), archive["rec"]
        return [(r.physical.sum(), len(r.annotations)) for r in recordings]

def keep_reading():
    while not done.is_set():
        read()

done = threading.Event()
threads = [threading.Thread(target=keep_reading) for _ in range(2)]
for thread in threads:
    thread.start()
sys.setswitchinterval(1e-5)
stuck = 0
for _ in range(40):
    if not (child := os.fork()):
        signal.alarm(120)
        results = read()
        os._exit(results != [results[0]] * 3)
    if stuck := os.waitpid(child, 0)[1]:
        break
done.set()
print(stuck)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system does not fork")
def test_a_child_forked_while_other_threads_read_can_read(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ecgcodec.write("rec.ecgz", ecgcodec.read(write_record(tmp_path / "in")), level="fast")
    cli("archive", "convert", "in", "a.ecga", "--level", "fast", "-j", 1)
    os.rename("rec.ecgz", "in/rec.ecgz")
    assert subprocess.check_output([sys.executable, "-c", FORKING], text=True) == "0\n"
