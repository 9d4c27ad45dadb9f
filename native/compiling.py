"""Compile the C library into the Python package: `python native/compiling.py`.

CC names the compiler, and CFLAGS adds flags. Objects are kept, so only what changed is compiled.
"""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

NATIVE = Path(__file__).resolve().parent
PACKAGE = NATIVE.parent / "ecgcodec" / "native"
OBJECTS = NATIVE.parent / "build" / "objects"
FLAGS = [
    *("-std=c11", "-O2", "-fPIC", "-fvisibility=hidden", "-DECGZ_SHARED", "-ffp-contract=off"),
    *("-Wall", "-Wextra", "-Wno-psabi", "-Iinclude", "-Isrc"),
]
# CMakeLists.txt has the same.
_AVX2 = ["-mavx2", "-mfma", "-mbmi", "-mbmi2", "-mlzcnt", "-mpopcnt", "-mpclmul"]
_AVX512 = [*_AVX2, *(f"-mavx512{part}" for part in ("f", "dq", "cd", "bw", "vl", "vnni"))]
PATHS = {"portable": [], "avx2": _AVX2, "avx512": _AVX512}


class Toolchain(NamedTuple):
    """A compiler with its flags, and the processor and system that it builds for."""

    command: Sequence[str]
    machine: str = platform.machine()
    system: str = sys.platform

    @classmethod
    def of_system(cls) -> "Toolchain":
        words = f"{os.environ.get('CC', 'cc')} {os.environ.get('CFLAGS', '')}"
        return cls(shlex.split(words, posix=os.name != "nt"))

    @classmethod
    def of_zig(cls, target: str = "", python: str = sys.executable) -> "Toolchain":
        """`target` is zig's name for another system, such as aarch64-linux-gnu."""
        command = [python, "-m", "ziglang", "cc", "-s"]
        if not target:
            return cls([*command, "-mcpu=baseline"])
        machine, system = target.replace(".", "-").split("-")[:2]
        known = {"macos": "darwin", "windows": "win32"}
        return cls([*command, "-target", target], machine, known.get(system, system))

    def units(self) -> list[list[str]]:
        """Return each source with its own flags. A codec comes once for each vector path."""
        paths = list(PATHS) if self.machine.lower() in ("x86_64", "amd64") else ["portable"]
        plain = [*NATIVE.glob("src/*.c"), *NATIVE.glob("src/reader/*.c")]
        return [
            [source.relative_to(NATIVE).as_posix(), f"-DECGZ_PATH={path}", *PATHS[path]]
            for source in sorted(NATIVE.glob("src/codecs/**/*.c"))
            for path in paths
        ] + [[source.relative_to(NATIVE).as_posix()] for source in sorted(plain)]

    def link(self, target: Path, *more: object, cache: Path = OBJECTS) -> Path:
        """Compile every unit whose preprocessed text is new to the cache, and link with `more`."""
        command = [*self.command, *FLAGS]

        def compile_unit(unit: list[str]) -> Path:
            text = subprocess.check_output([*command, *unit, "-E"], cwd=NATIVE)
            key = repr([Path(command[0]).name, *command[1:], unit]).encode() + text
            made = cache / f"{hashlib.sha256(key).hexdigest()[:20]}.o"
            if not made.exists():
                with tempfile.TemporaryDirectory(dir=cache) as scratch:
                    fresh = Path(scratch, made.name)
                    subprocess.check_call([*command, *unit, "-c", "-o", fresh], cwd=NATIVE)
                    fresh.replace(made)
            return made

        cache.mkdir(parents=True, exist_ok=True)
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            objects = list(pool.map(compile_unit, self.units()))
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            fresh = Path(scratch, target.name)
            subprocess.check_call(
                [*command, *objects, *map(str, more), "-o", fresh, "-lm"], cwd=NATIVE
            )
            target.unlink(missing_ok=True)  # A running program may have it mapped.
            return Path(shutil.move(fresh, target))

    def library(self, folder: Path, cache: Path = OBJECTS) -> Path:
        suffix = {"win32": "dll", "darwin": "dylib"}.get(self.system, "so")
        return self.link(folder / f"libecgz.{suffix}", "-shared", cache=cache)


if __name__ == "__main__":
    Toolchain.of_system().library(PACKAGE)
