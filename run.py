"""Try or test ecgcodec on a machine that has only Python 3.11 or later.

    python3 run.py demo [RECORD]    encode, restore and compare a recording, or a synthetic ECG
    python3 run.py test [ARGS]      run the tests; ARGS go to pytest
    python3 run.py lint             run ruff, mypy and import-linter

Each installs what it needs into .venv, beside this file.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
SOURCES = ".toml", ".c", ".h", ".inc"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")


def call(program: str, *arguments: object, folder: Path | None = ROOT) -> None:
    """Run a program of the environment, and end with its status if it fails."""
    if status := subprocess.call([PROGRAMS / program, *map(str, arguments)], cwd=folder):
        sys.exit(status)


def install(extra: str = "") -> None:
    """Install the project with an extra, unless that was done for these settings and C sources."""
    sources = [ROOT / "pyproject.toml", *sorted(ROOT.glob("native/*/**/*.*"))]
    content = b"".join(source.read_bytes() for source in sources if source.suffix in SOURCES)
    wanted = hashlib.sha256(bytes(ROOT) + content).hexdigest()
    stamps = {name: ENVIRONMENT / f"installed-{name}" for name in (extra, "dev")}
    if any(stamp.exists() and stamp.read_text() == wanted for stamp in stamps.values()):
        return
    print(f"Installing into {ENVIRONMENT} ...", file=sys.stderr)
    if Path(sys.prefix).resolve() != ENVIRONMENT.resolve():  # It cannot replace its own Python.
        venv.create(ENVIRONMENT, with_pip=True)
    # The tests import only a small part of their many packages.
    project = ["--no-compile", "-e", f".[{extra}]"] if extra else ["-e", "."]
    call("python", "-m", "pip", "install", "-q", "--disable-pip-version-check", *project)
    stamps[extra].write_text(wanted)


def main(job: str = "", *arguments: str) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("ecgcodec needs Python 3.11 or later")
    if data := os.environ.get("ECGCODEC_DATA"):
        os.environ["ECGCODEC_DATA"] = os.path.abspath(data)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Each process would compile the sources.
    if job == "demo":
        install()
        call("python", ROOT / "examples" / "round_trip.py", *arguments, folder=None)
    elif job == "test":
        install("test")
        # Many tests start a process, which would each spin BLAS threads.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        call("python", "-m", "pytest", "--numprocesses=auto", "--maxprocesses=4", *arguments)
    elif job == "lint":
        install("dev")
        call("ruff", "check")
        call("ruff", "format", "--check")
        call("mypy")
        call("mypy", "spec/reference_decoder")
        call("lint-imports")
    else:
        print(__doc__, file=sys.stderr)
        sys.exit(0 if job in ("-h", "--help") else 2)


if __name__ == "__main__":
    main(*sys.argv[1:])
