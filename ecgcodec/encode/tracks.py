"""Group signals into tracks, and cut each track into blocks."""

import heapq
import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import NamedTuple

from ecgcodec.recording import Signal

# More leads than this gain little from each other, and make blocks short.
_TRACK_SIGNALS = 32
# Bounds memory: the samples in the blocks of all tracks over one stretch of time.
_STRETCH_SAMPLES = 1 << 21
# At a slow rate a block spans more than its codec asks for, or framing would outweigh samples.
_LEAST_FRAMES, _LEAST_ASKED_FRAMES = 1 << 13, 64
# Records shorter than this, such as single beats, cost more in framing than they gain alone.
_LEAST_STACK_FRAMES = 1000


@dataclass(frozen=True)
class Track:
    """Signals that are coded together, and their positions in the recording.

    A `lossy` track goes through rate control.
    """

    number: int
    positions: tuple[int, ...]
    signals: tuple[Signal, ...]
    lossy: bool


class Cut(NamedTuple):
    """One block: the stored frames from `start` to `stop` of a track."""

    track: Track
    start: int
    stop: int

    @property
    def frames(self) -> int:
        return self.stop - self.start


def plan_tracks(signals: Sequence[Signal], lossy: Sequence[bool] = ()) -> list[Track]:
    """Group signals that have samples at the same times, and that are `lossy` or not alike."""
    lossy = lossy or [False] * len(signals)
    alike: dict[Hashable, list[int]] = {}
    for position, signal in enumerate(signals):
        spans = tuple((s.start, s.length, s.lag) for s in signal.segments)
        key = signal.group, signal.rate, signal.length, spans, lossy[position]
        alike.setdefault(key, []).append(position)
    tracks: list[Track] = []
    for positions in alike.values():
        for start, stop in even_cuts(len(positions), _TRACK_SIGNALS):
            part = tuple(positions[start:stop])
            members = tuple(signals[index] for index in part)
            tracks.append(Track(len(tracks), part, members, lossy[part[0]]))
    return tracks


def even_cuts(total: int, most: int) -> Iterator[tuple[int, int]]:
    """Yield the fewest (start, stop) of at most `most`, all of nearly one length."""
    count = -(-total // most)
    return pairwise(total * index // max(count, 1) for index in range(count + 1))


def block_frames(track: Track, tracks: Sequence[Track], seconds: float, asked: bool) -> int:
    """Return the most frames that a block of this track may have. `asked`: by the user."""
    fs = track.signals[0].fs
    samples_a_second = sum(len(other.signals) * other.signals[0].fs for other in tracks)
    frames = max(seconds * fs, _LEAST_ASKED_FRAMES if asked else _LEAST_FRAMES)
    return math.floor(min(frames, max(_STRETCH_SAMPLES * fs / samples_a_second, 1024)))


def cut_track(track: Track, frames: int, asked: bool) -> Iterator[Cut]:
    """Yield the blocks of a track, of at most `frames` each, or of just that many if `asked`."""
    stored = track.signals[0].stored
    if not asked and math.ceil(stored / frames) % 2 == 0:
        return (Cut(track, *ends) for ends in even_cuts(stored, frames))
    # The odd block runs while the other threads idle, so it is the one to keep short.
    return (Cut(track, start, min(start + frames, stored)) for start in range(0, stored, frames))


def record_edges(track: Track, record_frames: int) -> range:
    """Return where the later records of a stack start a block. Short records share one."""
    signal = track.signals[0]
    if not record_frames or signal.stored != signal.length:
        return range(0)
    step = record_frames * math.ceil(_LEAST_STACK_FRAMES / record_frames)
    return range(step, signal.stored, step)


def cut_at(track: Track, edges: Iterable[int], frames: int) -> Iterator[Cut]:
    """Yield blocks of at most `frames`, none of which crosses one of the rising `edges`."""
    for first, last in pairwise(chain([0], edges, [track.signals[0].stored])):
        for start, stop in even_cuts(last - first, frames):
            yield Cut(track, first + start, first + stop)


def in_time_order(cuts: Sequence[Iterator[Cut]]) -> Iterator[Cut]:
    """Merge the tracks' blocks, so that a file that is cut short keeps every lead's beginning."""
    return iter(heapq.merge(*cuts, key=lambda cut: cut.start / cut.track.signals[0].fs))
