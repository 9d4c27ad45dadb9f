"""Packets as a device gives them, and those that still wait to be written."""

import math
import numbers
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ecgcodec.container.header import Header
from ecgcodec.container.live import Stamp
from ecgcodec.errors import InputError
from ecgcodec.recording import Samples

#: What a packet weighs beside its samples, so that very many tiny ones are written too.
_PACKET_WEIGHT = 16


def as_samples(packet: ArrayLike, header: Header) -> Samples:
    """Return a checked copy of a packet, as (leads, frames)."""
    leads, scale = len(header.leads), header.leads[0].segments[0]
    try:
        array = np.asarray(packet)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"the packet is no array of numbers: {error}") from None
    if array.shape == (0,) or (leads == 1 and array.ndim < 2):
        array = array.reshape(-1, leads)
    if array.shape[1:] != (leads,):
        raise InputError(f"a packet must have the shape (frames, {leads}), not {array.shape}")
    if array.size:
        if array.dtype.kind not in "iu" or np.ma.is_masked(packet):
            what = "masked" if np.ma.is_masked(packet) else array.dtype
            raise InputError(f"the packet is {what}, not plain integers; give the ADC's counts")
        least, most = int(array.min()), int(array.max())
        if least < scale.low or most > scale.high:
            raise InputError(
                f"the packet runs from {least} to {most}, beyond this recording's range of "
                f"{scale.low} to {scale.high}; check its dtype"
            )
    return np.array(array.T, np.int32, order="C")


def gap_frames(frames: object, seconds: object, rate: Fraction) -> int:
    """Return the length of a gap, which is given in one of two ways."""
    if seconds is None and isinstance(frames, numbers.Integral) and int(frames) >= 0:
        return int(frames)
    if frames is None and isinstance(seconds, numbers.Real) and 0 <= float(seconds) < math.inf:
        return round(Fraction(float(seconds)) * rate)
    raise InputError("give a gap as whole frames or as seconds, not both and not negative")


class _Packet(NamedTuple):
    position: int
    samples: Samples
    stamp: Stamp | None
    #: The recording's time stamps so far, this packet's included.
    stamps: int


class Backlog:
    """The packets since the last write. Each change is one step, so Ctrl-C cannot split it."""

    def __init__(self, position: int, stamps: int) -> None:
        self.weight = 0
        self._floor, self._stamps_before = position, stamps
        self._packets: list[_Packet] = []

    @property
    def position(self) -> int:
        ends = (last.position + last.samples.shape[1] for last in self._packets[-1:])
        return max(self._floor, next(ends, 0))

    @property
    def _stamps(self) -> int:
        return self._packets[-1].stamps if self._packets else self._stamps_before

    def add(self, samples: Samples, time: int | float | str | None) -> None:
        stamp = None if time is None else Stamp(self.position, samples.shape[1], time)
        if stamp or samples.size:
            self._packets.append(_Packet(self.position, samples, stamp, self._stamps + bool(stamp)))
            self.weight += samples.size + _PACKET_WEIGHT

    def skip(self, frames: int) -> None:
        self._floor = self.position + frames

    def runs(self) -> Iterator[tuple[int, Samples, list[Stamp]]]:
        """Yield the position, samples and stamps of each stretch of packets without a gap."""
        runs: list[list[_Packet]] = []
        end = None
        for packet in self._packets:
            if packet.position != end:
                runs.append([])
            runs[-1].append(packet)
            end = packet.position + packet.samples.shape[1]
        for run in runs:
            samples = np.concatenate([packet.samples for packet in run], axis=1)
            yield run[0].position, samples, [packet.stamp for packet in run if packet.stamp]

    def emptied(self) -> "Backlog":
        return Backlog(self.position, self._stamps)

    def after(self, position: int, stamps: int) -> "Backlog":
        """Return what is left to write to a file that holds so many frames and stamps."""
        rest = self.emptied()
        for packet in self._packets:
            samples = packet.samples[:, max(position - packet.position, 0) :]
            stamp = packet.stamp if packet.stamps > stamps else None
            if stamp or samples.size:
                rest._packets.append(
                    _Packet(max(position, packet.position), samples, stamp, packet.stamps)
                )
                rest.weight += samples.size + _PACKET_WEIGHT
        return rest
