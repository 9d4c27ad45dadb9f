from pathlib import Path

import pytest

import fuzz
from fuzz.targets import TARGETS

FINDINGS = sorted(Path(fuzz.__file__).with_name("findings").glob("*--*"))


@pytest.mark.parametrize("name", [name for name in TARGETS if not name.endswith("uncompiled")])
def test_target_has_seeds_and_survives_them_whole_and_cut(name):
    seeds = list(TARGETS[name].seeds())
    assert seeds
    for seed in seeds[:: len(seeds) // 8 + 1]:
        TARGETS[name].run(seed)
        TARGETS[name].run(seed[: len(seed) // 2])


def test_there_are_findings_to_replay():
    assert len({path.name.partition("--")[0] for path in FINDINGS}) >= 5


@pytest.mark.parametrize("path", FINDINGS, ids=lambda path: path.name)
def test_finding_ends_in_samples_or_our_own_error(path):
    TARGETS[path.name.partition("--")[0]].run(path.read_bytes())
