"""Compile the C library into the Python package: `python native/compiling.py`.

CC names the compiler, and CFLAGS adds flags. Objects are kept, so only what changed is compiled.
"""

import hashlib
import os
import platform
import shlex
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

NATIVE = Path(__file__).resolve().parent
FLAGS = [
    *("-std=c11", "-O2", "-fPIC", "-fvisibility=hidden", "-DECGZ_SHARED", "-ffp-contract=off"),
    *("-Wall", "-Wextra", "-Wno-psabi", f"-I{NATIVE / 'include'}", f"-I{NATIVE / 'src'}"),
]
_AVX2 = ["-mavx2", "-mfma", "-mbmi", "-mbmi2", "-mlzcnt", "-mpopcnt", "-mpclmul"]
_AVX512 = [*_AVX2, "-mavx512f", "-mavx512dq", "-mavx512cd", "-mavx512bw", "-mavx512vl"]
PATHS = {"portable": [], "avx2": _AVX2, "avx512": _AVX512}


def units(machine: str) -> list[tuple[Path, list[str]]]:
    """Return each source with its own flags. A codec comes once for each vector path."""
    paths = list(PATHS) if machine.lower() in ("x86_64", "amd64") else ["portable"]
    return [(source, []) for source in sorted(NATIVE.glob("src/*.c"))] + [
        (source, [f"-DECGZ_PATH={path}", *PATHS[path]])
        for source in sorted(NATIVE.glob("src/codecs/**/*.c"))
        for path in paths
    ]


def compile_objects(command: list[str], machine: str, cache: Path) -> list[Path]:
    """Compile every unit whose preprocessed text is new to the cache."""

    def compile_unit(unit: tuple[Path, list[str]]) -> Path:
        line = [*command, *unit[1], str(unit[0])]
        text = subprocess.check_output([*line, "-E"])
        target = cache / f"{hashlib.sha256(repr(line).encode() + text).hexdigest()[:20]}.o"
        if not target.exists():
            subprocess.check_call([*line, "-c", "-o", target])
        return target

    cache.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(compile_unit, units(machine)))


def main() -> None:
    command = [*shlex.split(os.environ.get("CC", "cc")), *FLAGS]
    command += shlex.split(os.environ.get("CFLAGS", ""))
    objects = compile_objects(command, platform.machine(), NATIVE.parent / "build" / "objects")
    target = NATIVE.parent / "ecgcodec" / "native" / "libecgz.so"
    target.unlink(missing_ok=True)  # A running program may have it mapped.
    subprocess.check_call([*command, "-shared", *objects, "-o", target, "-lm"])


if __name__ == "__main__":
    main()
