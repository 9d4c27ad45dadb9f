"""Run codecs on a user's recordings: whole-file bytes, achieved distortion and CPU time."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ecgcodec.api.writing import compress
from ecgcodec.decode.stored_file import open_stored
from ecgcodec.errors import BrokenPluginError, EcgCodecError, EcgCodecWarning, InputError
from ecgcodec.quality.errors_by_lead import errors_by_lead
from ecgcodec.quality.pairs import pair_up
from ecgcodec.quality.peers import PEERS, Peer, tables_of
from ecgcodec.recording import Kind, Recording
from ecgcodec.registry import CodecPlugin, find, installed

T = TypeVar("T")

# A quick call is repeated, and the best time counts.
_MOST_RUNS, _ENOUGH_SECONDS = 5, 0.1


@dataclass(frozen=True)
class Entrant:
    """A codec or peer at one setting: a PRDN in percent, or None for lossless."""

    codec: CodecPlugin | Peer
    prdn: float | None = None


@dataclass(frozen=True)
class Row:
    """One entrant on one record. With a `failure`, nothing else was measured.

    `prdn` is the mean that was achieved over the leads that may change, and `worst_prdn` the
    largest. Times are CPU seconds.
    """

    record: str
    codec: str
    target_prdn: float | None
    samples: int
    declared_bits: int
    bytes: int | None = None
    prdn: float | None = None
    worst_prdn: float | None = None
    encode_s: float | None = None
    decode_s: float | None = None
    failure: str | None = None


def entrants(names: Sequence[str] | None, prdns: Sequence[float]) -> list[Entrant]:
    """Return the peers, then the named or else all installed codecs, lossy ones at each PRDN."""
    peers = {peer.name for peer in PEERS}
    plugins = installed(CodecPlugin)
    if names is not None:
        plugins = [find(CodecPlugin, name) for name in dict.fromkeys(names) if name not in peers]
    return [
        *map(Entrant, PEERS),
        *(Entrant(plugin) for plugin in plugins if plugin.lossless),
        *(Entrant(plugin, prdn) for prdn in prdns for plugin in plugins if not plugin.lossless),
    ]


class Bench:
    """Measures record after record. Each codec first runs once untimed, to warm it up."""

    def __init__(self, field: Sequence[Entrant]) -> None:
        self.field = field
        self._warm: set[str] = set()

    def run(self, name: str, recording: Recording) -> Iterator[Row]:
        """Yield a row for each entrant. Only samples and their scales are stored, as FLAC does."""
        bare = Recording(recording.signals).load()
        samples = sum(signal.stored for signal in bare.signals)
        if not samples:
            raise InputError(f"{name}: has no samples to compress")
        bits = sum(signal.bits * signal.stored for signal in bare.signals)
        for entrant in self.field:
            row = Row(name, entrant.codec.name, entrant.prdn, samples, bits)
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", EcgCodecWarning)
                    row = self._measure(entrant, bare, row)
            except EcgCodecError as error:
                row = replace(row, failure=str(error))
            yield row

    def _measure(self, entrant: Entrant, recording: Recording, row: Row) -> Row:
        codec = entrant.codec
        cold = codec.name not in self._warm
        if isinstance(codec, Peer):
            row = _measure_peer(codec, recording, row, cold)
        else:
            row = _measure_codec(codec, recording, row, cold)
        self._warm.add(codec.name)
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


def _measure_peer(peer: Peer, recording: Recording, row: Row, cold: bool) -> Row:
    tables = tables_of(recording, peer.leads)
    files, encode_s = _timed(lambda: list(map(peer.encode, tables)), cold)
    decoded, decode_s = _timed(lambda: list(map(peer.decode, files, tables)), cold)
    if not all(map(np.array_equal, tables, decoded)):
        raise InputError(f"{peer.name} does not give the samples back")
    size = sum(map(len, files))
    return replace(row, bytes=size, prdn=0.0, worst_prdn=0.0, encode_s=encode_s, decode_s=decode_s)


def _measure_codec(plugin: CodecPlugin, recording: Recording, row: Row, cold: bool) -> Row:
    def encode() -> bytes:
        return compress(recording, codec=plugin.name, prdn=row.target_prdn, threads=1, verify=False)

    def decode() -> Recording:
        stored = open_stored(data, threads=1)
        stored.container.check()
        return stored.bare.load()

    data, encode_s = _timed(encode, cold)
    decoded, decode_s = _timed(decode, cold)
    leads = errors_by_lead(pair_up(recording, decoded), np.empty(0), "")
    if any(lead.mismatched or lead.prdn > (row.target_prdn or 0) for lead in leads):
        raise BrokenPluginError(f"{plugin} changed samples more than it may")
    pairs = zip(leads, recording.signals, strict=True)
    prdns = [lead.prdn for lead, signal in pairs if signal.kind is not Kind.OTHER] or [0.0]
    measured = replace(row, bytes=len(data), encode_s=encode_s, decode_s=decode_s)
    return replace(measured, prdn=float(np.mean(prdns)), worst_prdn=max(prdns))
