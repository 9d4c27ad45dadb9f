"""Compare two recordings: the error of each lead, the size, and what it does to the reading."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgcodec.analysis.leads import Lead, usual_lead
from ecgcodec.quality.errors_by_lead import LeadComparison, errors_by_lead
from ecgcodec.quality.fidelity import Fidelity, fidelity_and_beats
from ecgcodec.quality.pairs import Pairing
from ecgcodec.recording import Recording, Step
from ecgcodec.recording.windows import find_leads


@dataclass(frozen=True)
class Size:
    """The size of a file. `ratio` is the original's declared bits over the file's."""

    bytes: int
    ratio: float
    bits_per_sample: float
    bits_per_second: float

    @staticmethod
    def of(original: Recording, file_bytes: int) -> "Size | None":
        samples = sum(signal.stored for signal in original.signals)
        if not samples or not file_bytes:
            return None
        declared = sum(signal.bits * signal.stored for signal in original.signals)
        bits = 8 * file_bytes
        return Size(file_bytes, declared / bits, bits / samples, bits / original.duration)


@dataclass(frozen=True)
class Comparison:
    """How a decoded recording differs from its original. `dataclasses.asdict` gives plain values.

    `unmatched` names the leads that only one of them has. `size` is None unless the decoded
    recording was given as a file, and `fidelity` where it was not asked for or there is no ECG.
    `history` is the decoded recording's.
    """

    leads: Sequence[LeadComparison]
    unmatched: Sequence[str]
    size: Size | None
    fidelity: Fidelity | None
    history: Sequence[Step]

    @property
    def identical(self) -> bool:
        """Whether both have the same leads, with the same samples."""
        return not self.unmatched and not any(x.max_error or x.mismatched for x in self.leads)


def compare_pairing(pairing: Pairing, size: Size | None, lead: Lead, beats: bool) -> Comparison:
    """Compare recordings whose leads are matched."""
    original, decoded = pairing.original, pairing.decoded
    position = usual_lead(original) if lead is None else find_leads(original.signals, [lead])[0]
    beats_s, group, fidelity = np.empty(0), "", None
    if beats and position is not None:
        fidelity, found = fidelity_and_beats(original, decoded, position)
        beats_s, group = found["time_s"], original.signals[position].group
    leads = errors_by_lead(pairing, beats_s, group)
    return Comparison(leads, pairing.unmatched, size, fidelity, decoded.history)
