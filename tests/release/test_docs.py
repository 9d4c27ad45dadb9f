import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import ecgcodec
from ecgcodec.testing import synthetic_ecg
from records import write_record

ROOT = Path(__file__).resolve().parents[2]
PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r"^```(sh|python|\w+(?= file=))(?: file=(\S+))?\n(.*?)^```", re.M | re.S)


def page_name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [p for p in PAGES if EXAMPLE.search(p.read_text())], ids=page_name)
def test_every_example_of_a_page_runs(page, tmp_path, monkeypatch):
    run_examples(page, tmp_path, monkeypatch)


def run_examples(page, tmp_path, monkeypatch):
    """A block marked file=NAME is saved, and pip installs into the test's own folder."""
    monkeypatch.chdir(tmp_path)
    ecgcodec.export(synthetic_ecg(120).recording(), tmp_path, "wfdb")
    site, names = str(tmp_path / "site"), {}
    paths = os.pathsep.join(filter(None, [site, os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PIP_TARGET": site, "PYTHONPATH": paths, "PIP_NO_DEPS": "1"}
    environment["PIP_NO_BUILD_ISOLATION"] = "0"  # pip reads 0 as "without isolation".
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, file, code in EXAMPLE.findall(page.read_text()):
        if file:
            Path(file).parent.mkdir(exist_ok=True)
            Path(file).write_text(code)
        elif language == "python":
            exec(compile(code, str(page), "exec"), names)
        else:
            done = subprocess.run(
                ["bash", "-ec", code], env=environment, capture_output=True, text=True
            )
            assert done.returncode == 0, code + done.stdout + done.stderr


@pytest.mark.parametrize("page", [*PAGES, *sorted((ROOT / "spec").rglob("*.md"))], ids=page_name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_training_example_learns_from_an_archive(cli, require, tmp_path):
    require(importlib.util.find_spec("torch"), "PyTorch")
    rows = ["record,label"]
    for number in range(8):
        sign, samples = (-1) ** number, synthetic_ecg(3 + number, seed=number).samples
        write_record(tmp_path / "src", f"r{number}", sign * (samples - samples[0]))
        rows.append(f"r{number},{sign}")
    (tmp_path / "src/labels.csv").write_text("\n".join(rows))
    cli("archive", "convert", tmp_path / "src", tmp_path / "a.ecga", "--level", "fast", "-j", 1)
    command = [sys.executable, ROOT / "examples/train_from_archive.py", tmp_path / "a.ecga"]
    printed = subprocess.check_output([*command, "labels.csv"], text=True)
    losses = [float(line.split()[-1]) for line in printed.splitlines()]
    assert losses[-1] < losses[0] / 2
