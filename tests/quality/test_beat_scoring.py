import numpy as np
import pytest

from ecgcodec.quality.scoring import BeatScore, match_beats, score_beats


@pytest.mark.parametrize(
    ("reference", "found", "pairs"),
    [
        ([1000], [1150], [(0, 0)]),
        ([1000], [1151], []),
        ([1000], [900, 1010], [(0, 1)]),
        ([900, 1010], [1000], [(1, 0)]),
        ([900, 1050], [1000, 1060], [(0, 0), (1, 1)]),
        ([], [5], []),
    ],
)
def test_beats_pair_one_to_one_within_150_ms(reference, found, pairs):
    assert list(zip(*match_beats(reference, found, 1000), strict=True)) == pairs


def test_only_beats_outside_flutter_count():
    marks, symbols = np.arange(1, 9) * 1000, list("N+V[!]N~")
    score = score_beats(marks, symbols, [1000, 2000, 4500, 5000, 7000], 1000)
    assert score == BeatScore(matched=2, missed=1, false=1)


def test_scores_add_up_to_gross_statistics():
    total = BeatScore(90, 10, 0) + BeatScore(0, 0, 30)
    assert (total.sensitivity, total.predictivity) == (90, 75)
