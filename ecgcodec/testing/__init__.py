"""Hold plugins to their promises. All but `synthetic_ecg` needs Hypothesis, the `check` extra.

@pytest.mark.parametrize("check", checks_for(find(CodecPlugin, "delta")), ids=str)
def test_conformance(check):
    check.run()
"""

from ecgcodec.testing.checks import Check, all_checks, checks_for
from ecgcodec.testing.synthetic import SyntheticEcg, synthetic_ecg
from ecgcodec.testing.vectors import freeze_vectors, replay_vectors

__all__ = [
    "Check",
    "SyntheticEcg",
    "all_checks",
    "checks_for",
    "freeze_vectors",
    "replay_vectors",
    "synthetic_ecg",
]
