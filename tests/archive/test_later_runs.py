from pathlib import Path

import pytest

from records import contents, write_record
from sources import waves


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_labels_that_another_patients_record_leaves_behind_are_named_twice(cli, convert):
    write_record(Path("one"), "100")
    write_record(Path("two"), "100", waves(1200, seed=4), annotations=False)
    assert "stale" not in convert(source="one").stderr
    assert "100.atr: is stale" in convert(source="two").stderr
    assert "100.atr: is stale" in cli("archive", "restore", "a.ecga", "out", "-j", 1).stderr
    assert "stale" not in cli("archive", "restore", "a.ecga", "old", "--as-of", 1).stderr


def test_what_is_stored_exactly_and_unchanged_stays_exact_under_a_bound(cli, convert):
    header = write_record(Path("src"), samples=waves(5000))
    convert()
    header.write_text(header.read_text() + "# edited\n")
    assert "stays exact" in convert("--prdn", 20).stderr
    cli("archive", "restore", "a.ecga", "out", "-j", 1)
    assert contents(Path("out")) == contents(Path("src"))
