"""Use whichever release is on the path: `python exercise.py write|read|report FOLDER`.

It runs under release 1.0 as well, so it uses only what that has.
"""

import hashlib
import json
import os
import sys
import tempfile
import warnings
from pathlib import Path

from click.testing import CliRunner

import ecgcodec
from ecgcodec.cli import group
from ecgcodec.registry import CodecPlugin, installed
from ecgcodec.testing import synthetic_ecg

LEVELS = ("fast", "default", "max")
REPORTS = [
    "archive convert tree new.ecga -j 1",
    "archive convert tree new.ecga -j 1 --dry-run",
    "archive restore new.ecga out -j 1",
    "archive verify new.ecga -j 1 --against tree",
    "beats tree/ecg.hea",
    "bench tree/ecg.hea --codecs fast,wavelet",
    "compare tree/ecg.hea files/wavelet.ecgz",
    "info files/pca.ecgz --identifying",
    "info files/wavelet.ecgz files/edf-max.ecgz",
    "plugins",
    "recover cut.ecgz",
    "verify files/fast.ecgz",
]


def run(line):
    result = CliRunner().invoke(group, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, (line, result.output)
    return result.stdout


def write():
    """Write every format at every level, a file of every codec, a live file and archives."""
    from sources import OPTIONS, SAMPLES

    ecg = synthetic_ecg(30)
    ecgcodec.export(ecg.recording(), "tree", "wfdb")
    Path("files").mkdir()
    for name, make in SAMPLES.items():
        (folder := Path("tree", name)).mkdir()
        recording = ecgcodec.read(make(folder), **OPTIONS[name])
        for level in LEVELS:
            ecgcodec.write(f"files/{name}-{level}.ecgz", recording, level=level)
        ecgcodec.write(f"files/{name}-lossy.ecgz", recording, max_error=3)
    for plugin in installed(CodecPlugin):
        run(f"encode tree/ecg.hea -o files/{plugin.name}.ecgz --codec {plugin.name}")
    with ecgcodec.Writer("files/growing.ecgz", 360, leads=2) as writer:
        writer.append(ecg.samples[:500], time=1)
        writer.mark_gap(7)
        writer.append(ecg.samples[500:900])
    for level in LEVELS:
        run(f"archive convert tree {level}.ecga --level {level} --fs 250 -j 1")
    run("archive convert tree lossy.ecga --rms 3 -j 1")


def hashes(root):
    files = (path for path in Path(root).rglob("*") if path.is_file())
    return {
        p.relative_to(root).as_posix(): hashlib.sha256(p.read_bytes()).hexdigest() for p in files
    }


def read():
    """Return the hashes of the samples and restored files of all that `write` wrote."""
    found = {"tree": hashes("tree")}
    for path in [*Path("files").iterdir(), *Path().glob("*.ecga")]:
        with tempfile.TemporaryDirectory() as out:
            if path.is_dir():
                run(f"archive verify {path} -j 1")
                run(f"archive restore {path} {out} -j 1")
                recordings = list(ecgcodec.Archive(path))
            else:
                recordings = [ecgcodec.read(path)]
                if recordings[0].envelope and recordings[0].envelope.files:
                    ecgcodec.restore(path, out)
            found[path.name] = hashes(out)
        samples = b"".join(s.digital.tobytes() for each in recordings for s in each.signals)
        found[f"samples of {path.name}"] = hashlib.sha256(samples).hexdigest()
    return found


def fields(value, path=""):
    """Yield the path and type of each field, but for those that are null."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from fields(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from fields(item, f"{path}[]")
    if value is not None:
        yield f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"


def report():
    """Return the fields that each command prints with --json."""
    Path("cut.ecgz").write_bytes(Path("files/fast.ecgz").read_bytes()[:-60])
    return {line: sorted({*fields(json.loads(run(f"{line} --json")))}) for line in REPORTS}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    os.chdir(sys.argv[2])
    result = {"write": write, "read": read, "report": report}[sys.argv[1]]()
    print(json.dumps({"package": ecgcodec.__file__, "result": result}))
