"""The two promises, against release 1.0 itself."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from release import exercise
from release.public_names import public_lines
from release.test_docs import EXAMPLE, run_examples

PAGES = ["README.md", *(f"docs/{name}.md" for name in (
    "analysis archives cli filters formats live methods plugins python quality settings".split()  # noqa: SIM905
))]  # fmt: skip


def exercised(job, folder, release=None):
    environment = dict(os.environ)
    if release:
        paths = release / "site", release / "source" / "tests"
        environment["PYTHONPATH"] = os.pathsep.join(map(str, paths))
    command = [sys.executable, "-P", exercise.__file__, job, folder]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    answer = json.loads(done.stdout)
    assert not release or Path(answer["package"]).is_relative_to(release)
    return answer["result"]


def test_what_the_release_wrote_restores_and_reports_alike(release, tmp_path):
    (old := tmp_path / "old").mkdir()
    exercised("write", old, release)
    found = exercised("read", old)
    assert found == exercised("read", old, release)
    assert all(found[f"{level}.ecga"] == found["tree"] for level in exercise.LEVELS)

    new = shutil.copytree(old, tmp_path / "new")
    before, after = exercised("report", old, release), exercised("report", new)
    assert {line: set(before[line]) - set(after[line]) for line in before} == {
        line: set() for line in exercise.REPORTS
    }


def test_every_report_of_the_release_is_compared(release):
    pinned = (release / "source/tests/release/public.txt").read_text("utf-8").splitlines()
    commands = [line[len("$ ecgcodec ") : -len(" --json")] for line in pinned if "--json" in line]
    assert len(commands) > 5
    assert [c for c in commands if not any(r.startswith(c) for r in exercise.REPORTS)] == []


def test_every_name_that_the_release_pinned_is_there(release):
    pinned = (release / "source/tests/release/public.txt").read_text("utf-8").splitlines()
    assert sorted(set(pinned) - public_lines()) == []


def test_every_page_of_the_release_with_examples_is_run(release):
    root = release / "source"
    pages = (page for page in [*root.glob("*.md"), *root.glob("docs/**/*.md")])
    found = [p.relative_to(root).as_posix() for p in pages if EXAMPLE.search(p.read_text("utf-8"))]
    assert sorted(found) == PAGES


@pytest.mark.parametrize("page", PAGES)
def test_every_example_in_the_docs_of_the_release_runs(release, page, tmp_path, monkeypatch):
    run_examples(release / "source" / page, tmp_path, monkeypatch)
