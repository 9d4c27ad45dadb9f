import os
import subprocess
import sys

import pytest

PROGRAM = """
import sys, pack.outer as m
print(*(m.outer(eval(x)) for x in sys.argv[1:]), sum(m.outer.stats.cache_hits.values()))
"""


@pytest.fixture
def package(tmp_path):
    """A kernel whose callee is in another file, and a function that starts a program on it."""
    (folder := tmp_path / "pack").mkdir()
    head = "from ecgcodec.toolkit.kernels import kernel\n"
    (folder / "__init__.py").touch()
    (folder / "inner.py").write_text(f"{head}@kernel\ndef inner(x): return x + 1\n")
    outer = "from pack.inner import inner\n@kernel\ndef outer(x): return inner(x) * 2\n"
    (folder / "outer.py").write_text(head + outer)

    def start(*values, before=""):
        variables = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
        line = [sys.executable, "-B", "-c", before + PROGRAM, *values]
        return subprocess.Popen(
            line, cwd=tmp_path, env=variables, text=True, stdout=subprocess.PIPE
        )

    return folder, start


def output(process):
    return process.communicate()[0].split()


def test_a_kernel_is_cached_until_any_file_of_its_package_changes(package):
    folder, start = package
    assert [output(start("1")), output(start("1"))] == [["4", "0"], ["4", "1"]]
    inner = folder / "inner.py"
    inner.write_text(inner.read_text().replace("+ 1", "+ 2"))
    assert output(start("1")) == ["6", "0"]


def test_processes_that_fill_the_cache_at_once_get_their_own_code(package):
    _, start = package
    assert list(map(output, [start("1"), start("0.25")])) == [["4", "0"], ["2.5", "0"]]
    assert output(start("0.25", "1")) == ["2.5", "4", "2"]


def test_an_empty_cache_file_is_compiled_again(package):
    folder, start = package
    output(start("1"))
    for file in (files := list(folder.glob("__pycache__/*"))):
        file.write_bytes(b"")
    assert files and output(start("1")) == ["4", "0"]


def test_a_full_disk_does_not_stop_a_kernel(package):
    pytest.importorskip("resource")
    folder, start = package
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert output(start("1", before=full)) == ["4", "0"]
    assert not list(folder.glob("__pycache__/*"))
