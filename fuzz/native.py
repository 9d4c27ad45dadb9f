"""Fuzz the C library: `python -m fuzz.native TARGET SCRATCH [LIBFUZZER_FLAGS...]`.

A target is `reader`, or the name of a codec. It needs clang, and the system's zlib, bzip2 and LZMA.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ecgcodec.container.blocks import pack_block
from ecgcodec.container.fields import pack_uint
from ecgcodec.decode.stored_file import open_stored
from ecgcodec.errors import EcgCodecError
from ecgcodec.registry import CodecPlugin, find
from native.compiling import NATIVE, Toolchain

_SANITIZERS = "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
_LIMITS = "-rss_limit_mb=2048", "-malloc_limit_mb=512", "-timeout=60", "-max_len=16384"


def seeds(codec: int | str | None) -> Iterator[bytes]:
    """Yield the frozen vectors, or the blocks in them that one codec wrote."""
    for path in sorted(NATIVE.parent.glob("spec/vectors/*.ecgz")):
        if codec is None:
            yield path.read_bytes()
            continue
        with suppress(EcgCodecError):
            container = open_stored(path).container
            for leads, entries in zip(container.header.tracks, container.blocks, strict=True):
                for block in map(container.block, entries):
                    if block.codec.id == codec:
                        yield pack_uint(len(leads)) + pack_block(
                            replace(block, check=block.check or 0)
                        )


def main(target: str, scratch: str, *flags: str) -> int:
    codec = None if target == "reader" else find(CodecPlugin, target).id
    (corpus := Path(scratch, target).resolve()).mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds(codec)):
        (corpus / f"seed-{number}").write_bytes(seed)
    sources = f"fuzz/{'kernel' if codec else 'reader'}.c", "src/system/unpack.c"
    program = Toolchain(["clang", "-g", *_SANITIZERS, "-fsanitize=fuzzer-no-link"]).link(
        corpus.with_suffix(".fuzzer"), *sources, "-fsanitize=fuzzer", "-lz", "-lbz2", "-llzma"
    )
    command = [str(program), str(corpus), *_LIMITS, f"-artifact_prefix={corpus}-", *flags]
    return subprocess.call(command, env={**os.environ, "ECGZ_CODEC": str(codec)})


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 2 else __doc__)
