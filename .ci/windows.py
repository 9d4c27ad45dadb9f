"""Run tests under Wine, on the Windows wheel, and exchange files with this system.

Run it after `python3 run.py lint`. It needs wine and micromamba, and keeps its work in build/wine.
"""

import filecmp
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
HOME = ROOT / "build" / "wine"
PYTHON, WORK = HOME / "python", HOME / "work"
SITE = PYTHON / "Lib" / "site-packages"
# pip judges markers by this system, so what only Windows needs is named.
PACKAGES = ["colorama", "tzdata", "edfio", "hypothesis", "pyedflib", "pytest", "wfdb"]
TESTS = [
    "tests/container",
    "tests/recording",
    *(f"tests/encode/test_{name}.py" for name in ("block_length", "threads")),
    *(f"tests/cli/test_{name}.py" for name in ("encode_decode", "only_copies", "shell_habits")),
    *(f"tests/archive/test_{name}.py" for name in ("on_any_system", "later_runs", "unpack")),
    *(f"tests/archive/test_{name}.py" for name in ("erase", "repair", "copy_and_handover")),
    *(f"tests/live/test_live_{name}.py" for name in ("writer", "recovery")),
]
# Words in the names of tests that need release 1.0 or par2, or that take minutes under Wine.
LEFT_OUT = ["1.0", "1_0", "par2", "sectors", "another_loss", "bound_keeps"]
WINE = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | {
    "WINEPREFIX": str(HOME / "prefix"),
    "WINEDEBUG": "-all",
    "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree,mshtml=",
    "WINEPATH": f"{PYTHON};{PYTHON / 'Library' / 'bin'}",
    "PYTHONDONTWRITEBYTECODE": "",
}


def call(*command: object, variables: dict[str, str] | None = None) -> None:
    """Wine's Python needs pipes, not files, for its standard streams."""
    words = list(map(str, command))
    done = subprocess.run(
        words, cwd=WORK, env=variables, input=b"", stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    if done.returncode:
        sys.exit(f"{' '.join(words)} failed:\n{done.stdout.decode(errors='replace')}")


def windows(*arguments: object) -> None:
    call("wine", PYTHON / "python.exe", "-m", *arguments, variables=WINE)


def here(*arguments: object) -> None:
    call(sys.executable, "-m", *arguments)


def install() -> None:
    call(sys.executable, ROOT / "native" / "wheels.py", "win_amd64")
    wheel = max((ROOT / "dist").glob("*win_amd64.whl"), key=os.path.getmtime)
    pip = "pip install -q --no-compile --only-binary=:all: --platform=win_amd64"
    pip += " --python-version=3.11"
    if not (done := HOME / "installed").exists():
        shutil.rmtree(PYTHON, ignore_errors=True)
        create = "micromamba create -qy --platform win-64 -c conda-forge python=3.11 -p"
        call(*create.split(), PYTHON)
        here(*pip.split(), "--upgrade", "--target", SITE, wheel, *PACKAGES)
        call("winecfg", "-v", "win10", variables=WINE)
        done.touch()
    here(*pip.split(), "--upgrade", "--no-deps", "--target", SITE, wheel)


def exchange() -> None:
    """What either system writes, the other restores. A pattern meets a file that it would match."""
    call(sys.executable, "-c", "import ecgcodec as e, ecgcodec.testing as t; "
         "e.export(t.synthetic_ecg(20).recording(), 'src', 'wfdb')")  # fmt: skip
    for path in ("src/run.bat", "src/a.csv", "src/list.csv", "list.csv"):
        (WORK / path).write_text(path)
    for name, writer, reader in (("windows", windows, here), ("linux", here, windows)):
        writer("ecgcodec", "encode", "src/ecg.hea", "-o", f"{name}.ecgz")
        writer("ecgcodec", "archive", "convert", "src", f"{name}.ecga")
        reader("ecgcodec", "decode", f"{name}.ecgz", "-o", name)
        reader("ecgcodec", "archive", "restore", f"{name}.ecga", name, "*.csv", "*.bat")
        files = os.listdir(WORK / "src")
        if filecmp.cmpfiles(WORK / "src", WORK / name, files, shallow=False)[0] != files:
            sys.exit(f"what {name} wrote does not restore on the other system")
    if not filecmp.cmp(WORK / "windows.ecgz", WORK / "linux.ecgz", shallow=False):
        sys.exit("the two systems write different bytes")


def main(*tests: str) -> None:
    shutil.rmtree(WORK, ignore_errors=True)
    for folder in ("tests", "spec"):
        shutil.copytree(ROOT / folder, WORK / folder, ignore=shutil.ignore_patterns("__pycache__"))
    install()
    call("wine", PYTHON / "python.exe", "-c", "from ecgcodec.native import library; "
         "assert library.path()", variables=WINE)  # fmt: skip
    exchange()
    (WORK / "pytest.ini").write_text("[pytest]\npythonpath = tests\n")
    chosen = tests or ["-k", f"not ({' or '.join(LEFT_OUT)})", *TESTS]
    windows("pytest", "-q", "--tb=short", "--import-mode=importlib", *chosen)
    print("The Windows wheel passes under Wine, and each system restores the other's files.")


if __name__ == "__main__":
    main(*sys.argv[1:])
