"""Decoding again in a process whose kernels are built in another way."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def run_tests(tmp_path, chosen, **environment):
    files = ["tests/release/test_vectors.py", "tests/testing/test_every_plugin.py"]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *files, "-k", chosen]
    environment = os.environ | environment | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]


def test_generic_processor_decodes_alike_and_damage_stays_within_bounds(tmp_path):
    chosen = "every_vector_decodes or damaged_payload"
    run_tests(tmp_path, chosen, NUMBA_CPU_NAME="generic", NUMBA_BOUNDSCHECK="1")


def test_uncompiled_kernels_decode_alike(tmp_path):
    run_tests(tmp_path, "every_vector_decodes", NUMBA_DISABLE_JIT="1")
