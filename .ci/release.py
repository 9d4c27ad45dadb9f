"""Build the packages, and use them from clean environments outside the checkout.

The wheel goes beside the oldest dependencies that it declares. The git URL gets the newest, a
read-only install and the example plugin. Run it after `python3 run.py lint`.
"""

import os
import shutil
import subprocess
import tempfile
import tomllib
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ROUND_TRIP = ROOT / "examples" / "round_trip.py"
CACHES = shutil.ignore_patterns("__pycache__")  # The tests may be writing them meanwhile.
MAKE_RECORD = (
    "import ecgcodec, ecgcodec.testing as t; "
    "ecgcodec.export(t.synthetic_ecg(20).recording(), '.', 'wfdb')"
)


class Environment:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.variables = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
        venv.create(folder / "env")

    def install(self, *requirements: object) -> None:
        pip = [ROOT / ".venv/bin/python", "-m", "pip", "--python", self.folder / "env"]
        self.call(*pip, "install", "-q", "--no-compile", *requirements)

    def run(self, program: str, *arguments: object) -> str:
        return self.call(self.folder / "env/bin" / program, *arguments)

    def ecgcodec(self, line: str) -> str:
        return self.run("ecgcodec", *line.split())

    def call(self, *command: object) -> str:
        words = list(map(str, command))
        done = subprocess.run(
            words, cwd=self.folder, env=self.variables, capture_output=True, text=True
        )
        if done.returncode:
            raise SystemExit(f"{' '.join(words)} failed:\n{done.stdout}{done.stderr}")
        return done.stdout + done.stderr


def oldest_requirements() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [v for k, v in project["optional-dependencies"].items() if k not in ("test", "dev")]
    declared = [*project["dependencies"], *(item for extra in extras for item in extra)]
    return [requirement.replace(">=", "==") for requirement in declared]


def from_wheel(scratch: Path) -> None:
    place = Environment(scratch / "wheel")
    # Without flags, build makes the wheel from the source package, and so checks both.
    place.call(ROOT / ".venv/bin/python", "-m", "build", "--outdir", "dist", ROOT)
    (wheel,) = (place.folder / "dist").glob("*.whl")
    place.install(wheel, "pytest", "edfio", "pyedflib", *oldest_requirements())
    place.run("python", ROUND_TRIP)
    place.run("python", "-c", MAKE_RECORD)
    place.ecgcodec("encode ecg.hea --codec wavelet --prdn 9")
    place.ecgcodec("compare ecg.hea ecg.ecgz --report report.html")
    shutil.copytree(ROOT / "tests", place.folder / "tests", ignore=CACHES)
    chosen = ["tests/integrations", "tests/builtin/formats/test_dicom.py", "tests/registry"]
    place.run("python", "-m", "pytest", "-q", "-o", "pythonpath=tests", *chosen)


def from_git(scratch: Path) -> None:
    place = Environment(scratch / "git")
    place.install(f"git+{ROOT.as_uri()}", "hypothesis", ROOT / "plugins" / "example")
    # Modes do not stop root, so a file takes the place of each cache folder.
    for module in (place.folder / "env").glob("lib/*/site-packages/ecgcodec*/**/__init__.py"):
        module.with_name("__pycache__").touch()
    place.variables["XDG_CACHE_HOME"] = str(place.folder / "cache")
    place.run("python", "-c", MAKE_RECORD)
    if "compiling" in place.ecgcodec("encode ecg.hea"):
        raise SystemExit("with the C library, a lossless encode must compile nothing")
    first, later = (place.ecgcodec("encode ecg.hea -fo fan.ecgz --codec fan") for _ in range(2))
    if "compiling" not in first or "compiling" in later:
        raise SystemExit(f"a read-only install must compile once:\n{first}{later}")
    place.ecgcodec("decode ecg.ecgz -o restored")
    place.call("cmp", "ecg.dat", "restored/ecg.dat")
    place.ecgcodec("encode ecg.hea -o delta.ecgz --codec delta --set order=1")
    place.ecgcodec("verify delta.ecgz")
    place.ecgcodec("decode fan.ecgz -o held --to csv --decompressor hold")
    place.ecgcodec("beats ecg.hea --detector tallest")
    for name in ("delta", "tallest", "hold"):
        place.ecgcodec(f"plugins check {name} --examples 10")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor() as pool:
        for job in [pool.submit(check, Path(scratch)) for check in (from_wheel, from_git)]:
            job.result()
    print("The wheel, the source package and the git URL install and work.")


if __name__ == "__main__":
    main()
