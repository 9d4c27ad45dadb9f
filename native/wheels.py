"""Build wheels into dist/ from any system: `python native/wheels.py [PLATFORM_TAG...]`.

It needs hatchling and ziglang. The default is Linux and macOS on x86-64 and Arm, and Windows.
"""

import os
import runpy
import subprocess
import sys
from pathlib import Path

NATIVE = Path(__file__).resolve().parent


def main(*tags: str) -> None:
    known = runpy.run_path(str(NATIVE / "hatch_build.py"))["TARGETS"]
    if unknown := set(tags) - set(known):
        sys.exit(f"there is no platform {unknown.pop()}; choose from: {', '.join(known)}")
    for tag in tags or known:
        command = [sys.executable, "-m", "hatchling", "build", "--target", "wheel"]
        subprocess.check_call(
            command, cwd=NATIVE.parent, env={**os.environ, "ECGCODEC_TARGET": tag}
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
