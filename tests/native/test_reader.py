"""The C reader on the frozen vectors: every vector path, sanitizers and other processors."""

import ctypes
import hashlib
import importlib.util
import json
import shutil
import struct
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from ecgcodec import native
from ecgcodec.decode.stored_file import open_stored
from ecgcodec.native.unpacking import _unpack
from native.compiling import Toolchain

VECTORS = Path(__file__).parents[2] / "spec/vectors"
LISTING = json.loads((VECTORS / "vectors.json").read_text())
STATUSES = [None, "DamagedError", "IncompleteError", "VersionError", "LimitError"]
STATUSES += ["MissingPluginError"]
NATIVE_CODECS = {1, 2, 3, 4, 10, 11, 12}
RESULT, SAMPLES = 3, 4


def expected(name):
    """What is frozen, but that C lacks some codecs and does not look into embedded files."""
    if "error" in LISTING[name]:
        return LISTING[name]["error"]
    stored = open_stored(VECTORS / name)
    container = stored.container
    codecs = {container.block(entry).codec.id for track in container.blocks for entry in track}
    if codecs - NATIVE_CODECS:
        return "MissingPluginError"
    return hashlib.sha256().hexdigest() if stored.embedded else LISTING[name]["samples"]


def unpacked(method, packed, room):
    out, data = ctypes.create_string_buffer(room), ctypes.create_string_buffer(packed)
    job = SimpleNamespace(method=method, packed=data, packed_size=len(packed), out=out, size=room)
    _unpack(SimpleNamespace(contents=job))
    size = 0 if job.status else job.size
    return struct.pack("<II", job.status, size) + out.raw[:size]


def results(command):
    """Talk to native/tests/digest.c, and yield the error or the samples' hash of each vector."""
    line = [*map(str, command), *LISTING]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(line, cwd=VECTORS, **pipes) as process:
        digest = hashlib.sha256()
        while head := process.stdout.read(8):
            kind, number = struct.unpack("<II", head)
            if kind == SAMPLES:
                digest.update(process.stdout.read(4 * number))
            elif kind == RESULT:
                yield STATUSES[number] or digest.hexdigest()
                digest = hashlib.sha256()
            else:
                (room,) = struct.unpack("<I", process.stdout.read(4))
                process.stdin.write(unpacked(kind, process.stdout.read(number), room))
                process.stdin.flush()
    assert process.returncode == 0


def assert_passes(*command):
    assert dict(zip(LISTING, results(command), strict=True)) == {n: expected(n) for n in LISTING}


@pytest.mark.cross
def test_every_vector_path_passes_the_vectors_under_the_sanitizers(require, tmp_path):
    clang = require(shutil.which("clang"), "clang")
    sanitizers = "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
    program = Toolchain([clang, *sanitizers, "-O1"]).link(tmp_path / "digest", "tests/digest.c")
    for path in range(1, max(len(native.paths()), 1) + 1):
        assert_passes(program, path)


@pytest.mark.cross
@pytest.mark.parametrize(("machine", "qemu"), [("aarch64", "aarch64"), ("powerpc64", "ppc64")])
def test_arm_and_a_big_endian_processor_pass_the_vectors(require, tmp_path, machine, qemu):
    emulator = require(shutil.which(f"qemu-{qemu}-static"), "qemu-user-static")
    require(importlib.util.find_spec("ziglang"), "ziglang")
    toolchain = Toolchain.of_zig(f"{machine}-linux-musl")
    assert_passes(emulator, toolchain.link(tmp_path / "digest", "tests/digest.c"), 1)
