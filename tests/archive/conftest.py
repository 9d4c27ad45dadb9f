import os

import pytest

from records import write_record
from sources import SAMPLES, waves


@pytest.fixture
def tree(tmp_path, monkeypatch):
    """A source tree with records and every other kind of thing. The working folder holds it."""
    monkeypatch.chdir(tmp_path)
    root = tmp_path / "src"
    for number in range(6):
        write_record(root / f"p{number % 2}", f"r{number}", waves(900, seed=number))
    (root / "empty/deeper").mkdir(parents=True)
    SAMPLES["edf"](root / "p0").rename(root / "p0/sleep.edf")
    (root / "list.csv").write_text("name,age\nr0,54\n")
    (root / "nothing").touch()
    (root / "broken.hea").write_text("broken 1\nabsent.dat 16\n")
    (root / os.fsdecode(b"caf\xe9 \\ new\nline")).write_bytes(b"%PDF" * 9)
    (root / "link").symlink_to("p0")
    (root / "dangling").symlink_to("../nowhere")
    (root / "p0/r0.dat").chmod(0o400)
    (root / "p1").chmod(0o750)
    os.utime(root / "list.csv", ns=(0, -1_234_567_891))
    return root


@pytest.fixture
def convert(cli):
    def run(*flags, source="src"):
        return cli("archive", "convert", source, "a.ecga", "--level", "fast", "-j", 1, *flags)

    return run
