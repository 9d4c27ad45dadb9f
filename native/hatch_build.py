"""The build hook: compile the C library into the wheel, or go without it.

It tries the system's compiler, and then zig's. ECGCODEC_NATIVE=0 skips both. ECGCODEC_TARGET names
one of `TARGETS` to build for with zig, and makes a failure an error.
"""

import importlib.util
import os
import runpy
import subprocess
import sys
import sysconfig
import tempfile
import venv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

COMPILING = runpy.run_path(str(Path(__file__).with_name("compiling.py")))
Toolchain = COMPILING["Toolchain"]

# A wheel's platform tag, and zig's name for it.
TARGETS = {
    "manylinux_2_17_x86_64": "x86_64-linux-gnu.2.17",
    "manylinux_2_17_aarch64": "aarch64-linux-gnu.2.17",
    "macosx_11_0_x86_64": "x86_64-macos.11.0",
    "macosx_11_0_arm64": "aarch64-macos.11.0",
    "win_amd64": "x86_64-windows-gnu",
}


def toolchains(scratch: Path) -> Iterator[Any]:
    yield Toolchain.of_system()
    if importlib.util.find_spec("ziglang"):
        yield Toolchain.of_zig()
        return
    # As a build requirement it would cost everyone 400 MB, and stop an install that cannot get it.
    python = str(scratch / "zig" / ("Scripts" if os.name == "nt" else "bin") / "python")
    for name in ("PYTHONPATH", "PYTHONNOUSERSITE"):  # pip's isolation would hide the new package.
        os.environ.pop(name, None)
    venv.create(scratch / "zig", with_pip=True)
    subprocess.check_call([python, "-m", "pip", "install", "-q", "ziglang"])
    yield Toolchain.of_zig(python=python)


def first_that_works(scratch: Path, folder: Path, cache: Path) -> Path | None:
    failures = OSError, subprocess.CalledProcessError
    try:
        for toolchain in toolchains(scratch):
            try:
                return Path(toolchain.library(folder, cache))
            except failures as error:
                print(f"ecgcodec: {toolchain.command[0]} failed: {error}", file=sys.stderr)
    except failures as error:
        print(f"ecgcodec: ziglang cannot be installed: {error}", file=sys.stderr)
    print("ecgcodec: there is no C library, so Python will do its work", file=sys.stderr)
    return None


class Hook(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        scratch, editable = Path(self._scratch.name), version == "editable"
        cache = Path(
            os.environ.get("ECGCODEC_OBJECTS") or (COMPILING["OBJECTS"] if editable else scratch)
        )
        library = None
        if tag := os.environ.get("ECGCODEC_TARGET"):
            library = Toolchain.of_zig(TARGETS[tag]).library(scratch, cache)
        elif os.environ.get("ECGCODEC_NATIVE") != "0":
            library = first_that_works(
                scratch, COMPILING["PACKAGE"] if editable else scratch, cache
            )
        if library and not editable:
            tag = tag or sysconfig.get_platform().replace("-", "_").replace(".", "_")
            # It is loaded with ctypes, so one wheel serves every version of Python.
            build_data.update(tag=f"py3-none-{tag}", pure_python=False)
            build_data["force_include"][str(library)] = f"ecgcodec/native/{library.name}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
