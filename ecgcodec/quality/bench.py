"""Run codecs on a user's recordings: whole-file bytes, achieved distortion and CPU time."""

import math
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, TypeVar

import numpy as np

from ecgcodec.api.writing import compress
from ecgcodec.decode.stored_file import open_stored
from ecgcodec.encode.settings import Settings
from ecgcodec.errors import BrokenPluginError, EcgCodecError, EcgCodecWarning, InputError
from ecgcodec.quality.errors_by_lead import errors_by_lead
from ecgcodec.quality.fidelity import diagnostic_fidelity
from ecgcodec.quality.pairs import pair_up
from ecgcodec.quality.peers import PEERS, Peer, tables_of
from ecgcodec.quality.wedd import wedd
from ecgcodec.recording import Kind, Recording
from ecgcodec.registry import CodecPlugin, choose, installed

T = TypeVar("T")

AUTOMATIC = "auto"
# A quick call is repeated, and the best time counts.
_MOST_RUNS, _ENOUGH_SECONDS = 5, 0.1


@dataclass(frozen=True)
class Case:
    """A codec or peer at one setting. Without a codec, the bound chooses it as `encode` does.

    `label` is the codec as it was named, with its options, and `bound` a keyword of `compress`.
    """

    label: str
    codec: CodecPlugin | Peer | None
    options: Any = None
    bound: tuple[str, float | str] | None = None

    @property
    def setting(self) -> str | None:
        if self.bound is None:
            return None
        name, value = self.bound
        return f"{name}={value if isinstance(value, str) else format(value, 'g')}"

    @property
    def prdn(self) -> float | None:
        return float(self.bound[1]) if self.bound and self.bound[0] == "prdn" else None

    @property
    def columns(self) -> dict[str, Any]:
        """The fields of `Measures` that say which case a line is of."""
        return {"codec": self.label, "bound": self.setting, "target_prdn": self.prdn}


@dataclass(frozen=True, kw_only=True)
class Measures:
    """What is measured of a case, on one record or over many.

    `prd`, `prdn`, `rms` and `wedd` are means over the leads that may change, and `max_error` is the
    largest. Errors are in percent, or in counts. `quality_score` is the ratio over the PRD. The
    last four are the diagnostic fidelity, if asked for.
    """

    codec: str
    bound: str | None
    target_prdn: float | None
    bytes: int | None = None
    prd: float | None = None
    prdn: float | None = None
    rms: float | None = None
    max_error: float | None = None
    quality_score: float | None = None
    wedd: float | None = None
    beats_kept: float | None = None
    labels_kept: float | None = None
    qrs_shift_ms: float | None = None
    qt_shift_ms: float | None = None


@dataclass(frozen=True, kw_only=True)
class Row(Measures):
    """One case on one record. Times are CPU seconds. With a `failure`, nothing was measured."""

    record: str
    samples: int
    declared_bits: int
    ratio: float | None = None
    worst_prdn: float | None = None
    encode_s: float | None = None
    decode_s: float | None = None
    failure: str | None = None


def cases_of(names: Sequence[str] | None, bounds: Sequence[tuple[str, float | str]]) -> list[Case]:
    """Return the peers, then the named or else all installed codecs, lossy ones at each bound.

    Without a bound, a lossy codec goes by its own options.
    """
    for name, value in bounds:
        Settings.of({name: value})
    peers, named = {peer.name for peer in PEERS}, []
    for label in (
        [p.name for p in installed(CodecPlugin)] if names is None else dict.fromkeys(names)
    ):
        if label not in peers:
            named.append(
                Case(label, None)
                if label == AUTOMATIC
                else Case(label, *choose(CodecPlugin, label))
            )
    exact = [each for each in named if isinstance(each.codec, CodecPlugin) and each.codec.lossless]
    lossy = [each for each in named if each not in exact]
    tuned = [replace(each, bound=bound) for bound in bounds for each in lossy]
    return [*(Case(peer.name, peer) for peer in PEERS), *exact, *(tuned or lossy)]


class Bench:
    """Measures record after record. Each codec first runs once untimed, to warm it up."""

    def __init__(self, cases: Sequence[Case], fidelity: bool = False) -> None:
        self.cases, self._fidelity = cases, fidelity
        self._warm: set[str] = set()

    def run(self, name: str, recording: Recording) -> Iterator[Row]:
        """Yield a row for each case. Only samples and their scales are stored, as FLAC does."""
        bare = Recording(recording.signals).load()
        samples = sum(signal.stored for signal in bare.signals)
        if not samples:
            raise InputError(f"{name}: has no samples to compress")
        bits = sum(signal.bits * signal.stored for signal in bare.signals)
        for case in self.cases:
            row = Row(record=name, samples=samples, declared_bits=bits, **case.columns)
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", EcgCodecWarning)
                    row = self._measure(case, bare, row)
            except EcgCodecError as error:
                row = replace(row, failure=str(error))
            yield row

    def _measure(self, case: Case, recording: Recording, row: Row) -> Row:
        cold = case.label not in self._warm
        if isinstance(case.codec, Peer):
            row, decoded = _run_peer(case.codec, recording, row, cold), recording
        else:
            row, decoded = _run_codec(case, recording, row, cold)
        self._warm.add(case.label)
        row = _with_errors(row, recording, decoded)
        exact = isinstance(case.codec, CodecPlugin) and case.codec.lossless
        if (exact and row.max_error) or (row.worst_prdn or 0) > (row.target_prdn or math.inf):
            raise BrokenPluginError(f"{case.label} changed samples more than it may")
        if self._fidelity and row.max_error and (found := diagnostic_fidelity(recording, decoded)):
            shifts = {change.name: change.median_shift for change in found.changes}
            row = replace(
                row,
                qrs_shift_ms=shifts["qrs"],
                qt_shift_ms=shifts["qt"],
                beats_kept=found.beats_unchanged_percent,
                labels_kept=found.labels_unchanged_percent,
            )
        return row


def _timed(work: Callable[[], T], cold: bool) -> tuple[T, float]:
    if cold:
        work()
    times: list[float] = []
    while not times or (len(times) < _MOST_RUNS and sum(times) < _ENOUGH_SECONDS):
        start = time.thread_time()
        result = work()
        times.append(time.thread_time() - start)
    return result, min(times)


def _run_peer(peer: Peer, recording: Recording, row: Row, cold: bool) -> Row:
    tables = tables_of(recording, peer.leads)
    files, encode_s = _timed(lambda: list(map(peer.encode, tables)), cold)
    decoded, decode_s = _timed(lambda: list(map(peer.decode, files, tables)), cold)
    if not all(map(np.array_equal, tables, decoded)):
        raise InputError(f"{peer.name} does not give the samples back")
    size = sum(map(len, files))
    return replace(row, bytes=size, encode_s=encode_s, decode_s=decode_s)


def _run_codec(case: Case, recording: Recording, row: Row, cold: bool) -> tuple[Row, Recording]:
    keywords: dict[str, Any] = dict([case.bound] if case.bound else [])
    if isinstance(case.codec, CodecPlugin):
        keywords |= {"codec": case.codec.id, "options": case.options}

    def decode() -> Recording:
        stored = open_stored(data, threads=1)
        stored.container.check()
        return stored.bare.load()

    data, encode_s = _timed(lambda: compress(recording, threads=1, verify=False, **keywords), cold)
    decoded, decode_s = _timed(decode, cold)
    return replace(row, bytes=len(data), encode_s=encode_s, decode_s=decode_s), decoded


def _with_errors(row: Row, original: Recording, decoded: Recording) -> Row:
    ratio = row.declared_bits / (8 * (row.bytes or 1))
    leads = (
        () if decoded is original else errors_by_lead(pair_up(original, decoded), np.empty(0), "")
    )
    if any(lead.mismatched for lead in leads):
        raise BrokenPluginError(f"{row.codec} changed which samples are valid")
    if not any(lead.max_error for lead in leads):
        return replace(
            row, ratio=ratio, prd=0.0, prdn=0.0, worst_prdn=0.0, rms=0.0, max_error=0.0, wedd=0.0
        )
    chosen = [
        at
        for at, s in enumerate(original.signals)
        if s.kind is not Kind.OTHER or leads[at].max_error
    ]
    wedds = [wedd(original.signals[at].physical, decoded.signals[at].physical) for at in chosen]
    own = [leads[at] for at in chosen]
    prd = fmean(lead.prd for lead in own)
    return replace(
        row,
        ratio=ratio,
        prd=prd,
        prdn=fmean(lead.prdn for lead in own),
        worst_prdn=max(lead.prdn for lead in own),
        rms=fmean(lead.rms_counts for lead in own),
        max_error=max(lead.max_error_counts for lead in own),
        quality_score=ratio / prd if prd else None,
        wedd=mean_of(wedds),
    )


def mean_of(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None
