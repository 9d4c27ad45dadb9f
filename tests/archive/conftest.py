import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from records import contents, write_record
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
    if os.name == "nt":  # It has none of what follows.
        return root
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


@pytest.fixture
def archive_cli(cli):
    """Run an archive command on one core, and require an exit status."""

    def run(*words, status=0):
        result = cli("archive", *words, "-j", 1)
        assert result.exit_code == status, result.stdout + result.stderr
        return result

    return run


@pytest.fixture
def restored(archive_cli, tmp_path):
    """Return the files that an archive restores."""

    def run(*flags, archive="a.ecga"):
        shutil.rmtree(out := tmp_path / "restored", ignore_errors=True)
        archive_cli("restore", archive, out, *flags)
        return contents(out)

    return run


@pytest.fixture
def convert_with_1_0(release):
    def run():
        line = [sys.executable, "-m", "ecgcodec", "archive", "convert", "src", "a.ecga", "-j1"]
        variables = os.environ | {"PYTHONPATH": str(release / "site")}
        subprocess.run([*line, "--level", "fast"], env=variables, check=True, capture_output=True)

    return run


@pytest.fixture(params=["this release", "release 1.0"])
def ward(request, tmp_path, monkeypatch, convert):
    """An archive of three runs, with six patients. Returns the source's files after each run."""
    monkeypatch.chdir(tmp_path)
    run = (
        convert if request.param == "this release" else request.getfixturevalue("convert_with_1_0")
    )

    def write(number, seed):
        header = write_record(Path(f"src/bed{number}"), "ecg", waves(3000, seed=seed))
        text = f"# subject_id: 770{number}\n# Surname{number}x\n# Age: 6{number}\n# Sex: Female\n"
        header.write_text(header.read_text().replace("# Jane Roe, 54\n", text))

    for number in range(6):
        write(number, number)
    Path("src/bed0/letter.txt").write_text("Dear colleague, Surname0x came to see me today. " * 3)
    Path("src/list.csv").write_text("bed\n0\n1\n")
    runs = []
    for change in (
        lambda: None,
        lambda: (write(0, 10), write(1, 11)),
        lambda: os.utime("src/bed2/ecg.dat", (5, 5)),
    ):
        change()
        run()
        runs.append(contents(Path("src")))
    return runs
