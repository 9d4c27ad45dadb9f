"""Decide how each lead of a block is stored."""

import numpy as np

from ecgcodec.recording import Samples
from ecgcodec.registry import Block

from ..bitstream import derived as relations
from ..bitstream.arrays import Indices, Integers
from ..bitstream.beats import Beats
from ..bitstream.block import Plan, Prediction, write_streams
from ..bitstream.derived import Relation
from ..bitstream.lattices import PLAIN, Lattice, Rule
from ..bitstream.packed import Packed, pack
from ..bitstream.predictors import VALUE_LIMIT
from .bins import find_bins
from .effort import Effort
from .fitting import Task, fit_leads, raw_leads
from .lattices import find_lattices
from .relations import find_relations

_PROBES = 8
_PROBE_FRAMES = 24
_FEW_VALUES = 8


def plan_block(block: Block, effort: Effort, r_peaks: Integers | None) -> Plan:
    lattices, indices = find_lattices(block.samples)
    max_indices = [lattice.max_index for lattice in lattices]
    derived = _find_derived(indices, max_indices)
    free = {lead: most for lead, most in enumerate(max_indices) if most and lead not in derived}
    packed = {
        lead: pack(indices[lead], most)
        for lead, most in free.items()
        if _repeats(indices[lead], most)
    }
    # Prediction cannot beat a fiftieth of a bit a sample by enough to matter.
    predicted = {
        lead: most
        for lead, most in free.items()
        if lead not in packed or len(packed[lead].data) > indices.shape[1] / 400
    }
    task = Task(indices, predicted, block.fs, effort, r_peaks)
    if predicted.keys() & packed.keys():
        for lead, size in _predicted_sizes(task).items():
            if lead in packed:
                del (predicted if len(packed[lead].data) < size else packed)[lead]
    sources = {source for each in derived.values() for source in (each.left, each.right)}
    for lead in packed.keys() - sources:
        lattices[lead], packed[lead] = _unlisted(block.samples[lead], lattices[lead], packed[lead])
    return Plan(indices, lattices, packed, derived, _predict(task) if predicted else None)


def _repeats(indices: Indices, max_index: int) -> bool:
    """Say whether stretches from the lead's second half are also found earlier in it."""
    frames = len(indices)
    if frames < 4 * _PROBE_FRAMES:
        return False
    if max_index < _FEW_VALUES:
        return True
    data = indices.astype(np.uint8).tobytes()
    hits = 0
    for probe in range(_PROBES):
        start = (frames - _PROBE_FRAMES) * (_PROBES + probe) // (2 * _PROBES)
        stretch = data[start : start + _PROBE_FRAMES]
        hits += data.find(stretch, max(0, start - (1 << 16)), start) >= 0
        if probe == 2 and not hits:
            break
    return hits >= _PROBES // 2


def _unlisted(samples: Samples, lattice: Lattice, packed: Packed) -> tuple[Lattice, Packed]:
    """A dictionary coder learns the values that occur, so listing them too may be a waste."""
    if gaps := len(lattice.gaps):
        plain = Lattice(Rule(PLAIN), lattice.first, int(samples.max()) - lattice.first)
        rival = pack((samples - np.int32(plain.first)).view(np.uint32), plain.max_index)
        if len(rival.data) < len(packed.data) + gaps // 2:
            return plain, rival
    return lattice, packed


def _predict(task: Task) -> Prediction:
    """Code the predicted leads, as raw bits where prediction loses."""
    frames = task.indices.shape[1]

    def bits(prediction: Prediction) -> int:
        raw_bits = int(prediction.leads.predictors["raw_bits"].sum() * frames)
        return raw_bits + 8 * sum(map(len, prediction.streams))

    leads, beats = fit_leads(task)
    fitted = Prediction(leads, beats, write_streams(leads))
    if bits(fitted) <= frames * sum(most.bit_length() for most in task.max_indices.values()):
        return fitted
    raw = raw_leads(task)
    return min(fitted, Prediction(raw, Beats(), write_streams(raw)), key=bits)


def _predicted_sizes(task: Task) -> dict[int, int]:
    """Return about how many bytes each lead takes if it is predicted."""
    leads, _ = fit_leads(task._replace(effort=task.effort._replace(with_network=False)))
    streams, predictors = write_streams(leads), leads.predictors
    weights = np.count_nonzero(predictors["weights"], axis=(1, 2, 3))
    bits = predictors["raw_bits"] * task.indices.shape[1] + 2 * predictors["bins"] + 5 * weights
    return {
        lead: sum(map(len, streams[rank :: len(predictors)])) + int(bits[rank]) // 8 + 16
        for rank, lead in enumerate(task.max_indices)
    }


def has_lattice_or_derived_lead(samples: Samples) -> bool:
    lattices, indices = find_lattices(samples)
    if any(lattice.rule.kind != PLAIN for lattice in lattices):
        return True
    return bool(_find_derived(indices, [lattice.max_index for lattice in lattices]))


def _find_derived(indices: Indices, max_indices: list[int]) -> dict[int, Relation]:
    """Find the derived leads. Of three that add up exactly, derive the most evenly binned."""

    def saved_by_bins(lead: int) -> float:
        return find_bins(indices[lead], max_indices[lead]).saved_bits

    usable = [lead for lead, most in enumerate(max_indices) if 0 < most <= VALUE_LIMIT]
    derived = find_relations(indices, max_indices, usable)
    for lead, (left, right, context, a, b, _) in derived.items():
        if abs(a) == abs(b) == relations.ONE and context == relations.EXACT:
            if saved := saved_by_bins(lead):
                least, source = min((saved_by_bins(source), source) for source in (left, right))
                if saved - least > indices.shape[1] / 10:
                    swaps = {lead: source, source: lead}
                    order = [swaps.get(each, each) for each in usable]
                    derived = find_relations(indices, max_indices, order)
            break
    for lead, relation in derived.items():
        # The search saw only some frames.
        exact = relation.context == relations.EXACT
        if exact and (relation.exact(indices) >> relations.BITS != indices[lead]).any():
            derived[lead] = relation._replace(context=relations.BY_TIME)
    return dict(sorted(derived.items()))
