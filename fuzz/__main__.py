"""`python -m fuzz TARGET FOLDER [libFuzzer flags]`. FOLDER keeps the corpus and any findings."""

import os
import re
import sys
from pathlib import Path

import atheris

_KERNEL = re.compile(r"^@(?!dataclass|cache|lru_cache|contextmanager|hookimpl)|kernel\(", re.M)


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    name, folder, flags = sys.argv[1], Path(sys.argv[2]), sys.argv[3:]
    uncompiled = name.endswith("-uncompiled")
    os.environ["NUMBA_DISABLE_JIT" if uncompiled else "NUMBA_BOUNDSCHECK"] = "1"
    os.environ.setdefault("NUMBA_CACHE_DIR", str(folder / "kernels"))
    (corpus := folder / name).mkdir(parents=True, exist_ok=True)
    # numba cannot compile instrumented bytecode, so modules with kernels are left out.
    root = Path(__file__).resolve().parent.parent
    with_kernels = [
        ".".join(path.relative_to(base).with_suffix("").parts)
        for base, package in ((root, "ecgcodec"), (root / "plugins", "ecgcodec_builtin"))
        for path in (base / package).rglob("*.py")
        if not uncompiled and _KERNEL.search(path.read_text())
    ]
    with atheris.instrument_imports(include=["ecgcodec", "ecgcodec_builtin"], exclude=with_kernels):
        from fuzz.targets import TARGETS

        if name not in TARGETS:
            sys.exit(f"the targets are: {', '.join(TARGETS)}")
        for number, seed in enumerate(TARGETS[name].seeds()):
            (corpus / f"seed-{number}").write_bytes(seed)
            TARGETS[name].run(seed)  # Imports and compiles before the clock starts.
        limits = ["-timeout=60", "-rss_limit_mb=2000", f"-artifact_prefix={folder}/{name}-"]
        atheris.Setup([sys.argv[0], str(corpus), *limits, *flags], TARGETS[name].run)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
