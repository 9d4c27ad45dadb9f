"""The position and the cluster of each beat (spec/codecs/beats.md)."""

import numpy as np

from ecgcodec.toolkit import kernel
from ecgcodec.toolkit.entropy_kernels import (
    CoderState,
    Stream,
    code_adaptive_bit,
    code_integer,
    new_integer_model,
)
from ecgcodec_builtin.integers import Fields, Integers, within

_MAX_DECAY_SHIFT = 4


def write_positions(positions: Integers, labels: Integers, clusters: int) -> bytes:
    """Encode rising positions and their labels, with the decay shift that suits the rhythm."""
    candidates = []
    for decay_shift in range(_MAX_DECAY_SHIFT + 1):
        fields = Fields.writer(4 * len(labels))
        fields.put([decay_shift])
        _code(fields, np.diff(positions, prepend=-1), labels.copy(), clusters, decay_shift)
        candidates.append(fields.finish())
    return min(candidates, key=len)


def read_positions(
    data: bytes, beats: int, clusters: int, frames: int
) -> tuple[Integers, Integers]:
    """Decode the positions and the labels."""
    fields = Fields.reader(data)
    decay_shift = fields.take_one(0, _MAX_DECAY_SHIFT, "the decay shift")
    intervals, labels = np.zeros((2, beats), dtype=np.int64)
    _code(fields, intervals, labels, clusters, decay_shift)
    within(intervals, 1, frames, "the beat interval")
    positions = np.cumsum(intervals) - 1
    within(positions, 0, frames - 1, "the beat position")
    return positions, labels


def _code(
    fields: Fields, intervals: Integers, labels: Integers, clusters: int, decay_shift: int
) -> None:
    bit_models = np.zeros(4 * clusters * clusters, dtype=np.int64)
    _code_labels(fields.coder, fields.stream, bit_models, labels, clusters)
    pairs = np.append(0, labels[:-1]) * clusters + labels
    expected = np.zeros(clusters * clusters, dtype=np.int64)
    models = np.array([new_integer_model(), new_integer_model()])
    _code_intervals(fields.coder, fields.stream, (models, expected), intervals, pairs, decay_shift)


@kernel
def _code_labels(
    coder: CoderState, stream: Stream, bit_models: Integers, labels: Integers, clusters: int
) -> None:
    """Code each label in unary, in the context of the three before it."""
    previous1 = previous2 = previous3 = 0
    for beat in range(len(labels)):
        row = (4 * previous1 + 2 * min(previous2, 1) + min(previous3, 1)) * clusters
        label = 0
        while label < clusters - 1:
            further = 1 if labels[beat] > label else 0
            if not code_adaptive_bit(coder, stream, bit_models, row + label, further):
                break
            label += 1
        labels[beat] = label
        previous1, previous2, previous3 = label, previous1, previous2


@kernel
def _code_intervals(
    coder: CoderState,
    stream: Stream,
    state: tuple[Integers, Integers],
    intervals: Integers,
    pairs: Integers,
    decay_shift: int,
) -> None:
    """Code each interval against a running mean of those between beats of the same two clusters."""
    models, expected = state
    latest = 0  # like the means, in sixteenths of a frame
    for beat in range(len(intervals)):
        pair = pairs[beat]
        mean = int(expected[pair]) if expected[pair] else latest
        prediction = (mean + 8) >> 4
        model = models[min(pair, 1)]
        interval = prediction + code_integer(
            coder, stream, model, int(intervals[beat]) - prediction
        )
        intervals[beat] = interval
        latest = 16 * min(max(interval, 1), 1 << 40)
        shift = decay_shift if expected[pair] and beat > 1 else 0
        expected[pair] = mean + ((latest - mean) >> shift)
