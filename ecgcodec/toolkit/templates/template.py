"""A file as a template, its bytes without the samples, and the runs that put them back.

This is the envelope of most formats (spec/formats/template.md).
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ecgcodec.errors import DamagedError, EcgCodecError
from ecgcodec.recording import (
    Blob,
    BytesBlob,
    Envelope,
    JoinedBlob,
    Recording,
    Samples,
    Signal,
    read_stored,
)
from ecgcodec.toolkit.templates.records import Items, KeptBytes, Records

_NOTHING = BytesBlob(b"")

Run = dict[str, Any]
Writer = Callable[[Run, Sequence[Signal]], Iterable[bytes]]
ToItems = Callable[[int, Samples, int], Items]
"""Given a run's signal by number, its samples and their position, the items to write."""


class Cut(NamedTuple):
    """The bytes `start` to `stop` of a file, which `run` makes again with the help of `kept`.

    `run` is a JSON object with at least a `kind` and the number of its first `signal`.
    """

    start: int
    stop: int
    run: Run
    kept: Blob = _NOTHING


def cut_records(file: Blob, start: int, layout: Records, signal: int = 0) -> Cut:
    """Cut out records whose first slot of samples is the recording's `signal`."""
    run = {
        "kind": "records",
        "signal": signal,
        "item": layout.item,
        "records": layout.records,
        "counts": layout.counts,
        "kept": layout.kept,
    }
    return Cut(start, start + layout.size, run, KeptBytes(layout, file.slice(start)))


def with_layout(layout: Mapping[str, Any], *rest: Blob) -> Blob:
    """Put a JSON object, after its length, in front of other bytes."""
    text = json.dumps(layout, separators=(",", ":"), allow_nan=False).encode()
    return JoinedBlob([BytesBlob(len(text).to_bytes(4, "little") + text), *rest])


def split_layout(envelope: Envelope) -> tuple[dict[str, Any], Blob]:
    """Undo `with_layout` on an envelope's first part."""
    part = envelope.parts[0]
    end = 4 + int.from_bytes(part.read(0, 4), "little")
    return dict(json.loads(part.read(4, end))), part.slice(end)


def make_part(file: Blob, cuts: Iterable[Cut], **extra: Any) -> Blob:
    """Return the envelope part for a file with these runs cut out."""
    runs, pieces, position = [], [], 0
    for cut in sorted(cuts, key=lambda cut: cut.start):
        runs.append({"skip": cut.start - position, **cut.run})
        pieces += [file.slice(position, cut.start), cut.kept]
        position = cut.stop
    return with_layout({"runs": runs, **extra}, *pieces, file.slice(position))


@contextmanager
def checked_envelope() -> Iterator[None]:
    """Report a layout that breaks the format's rules as damage."""
    try:
        yield
    except EcgCodecError:
        raise
    except (
        LookupError,
        TypeError,
        ValueError,
        ArithmeticError,
        AttributeError,
        RecursionError,
    ) as error:
        raise DamagedError(
            f"the source envelope is malformed ({error}); export the samples to another format"
        ) from error


def require(condition: object, what: str) -> None:
    """Check a rule of a stored layout, inside `checked_envelope`."""
    if not condition:
        raise ValueError(what)


def records_of(run: Run) -> Records:
    """Return the checked layout of a run of records."""
    layout = Records(run["item"], tuple(run["counts"]), run["records"], tuple(run["kept"]))
    require(re.fullmatch(r"[<>|][iuf][1248]|<i3", layout.item), "an unknown item type")
    numbers = (*layout.counts, *layout.kept, layout.records)
    require(all(type(number) is int and number >= 0 for number in numbers), "a bad count")
    require(list(layout.kept) == sorted(set(layout.kept)), "kept slots out of order")
    return layout


def write_records(
    run: Run, signals: Sequence[Signal], kept: Blob = _NOTHING, to_items: ToItems | None = None
) -> Iterator[bytes]:
    """Yield a run of records. `kept` starts with the bytes of its kept slots."""
    layout = records_of(run)
    rest = layout.only_kept()
    numbers = {slot: number for number, slot in enumerate(layout.signal_slots)}
    require(rest.size <= kept.size, "too few kept bytes")
    for slot, number in numbers.items():
        require(signals[number].stored == layout.counts[slot] * layout.records, "a wrong length")

    def fetch(slots: list[int], start: int, stop: int) -> Iterator[Items]:
        chosen = [signals[numbers[slot]] for slot in slots if slot in numbers]
        rows = iter(read_stored(chosen, start, stop))
        for slot in slots:
            if slot not in numbers:
                yield rest.read(kept, [layout.kept.index(slot)], start, stop)[0]
            elif to_items:
                yield np.asarray(to_items(numbers[slot], next(rows), start), layout.dtype)
            else:
                yield layout.to_items(next(rows))

    return layout.pack(fetch)


def rebuild(
    recording: Recording, envelope: Envelope, writers: Mapping[str, Writer] | None = None
) -> Iterator[bytes]:
    """Yield the file of a template. `writers` make the kinds of run other than "records".

    A writer is given a run and the signals from the run's first on, and returns pieces of bytes.
    """
    with checked_envelope():
        layout, template = split_layout(envelope)
        position = 0
        for run in layout["runs"]:
            require(0 <= run["skip"] <= template.size - position, "a run outside the template")
            require(run["signal"] >= 0, "a negative signal")
            yield from template.slice(position, position + run["skip"]).chunks()
            position += run["skip"]
            signals = recording.signals[run["signal"] :]
            if run["kind"] == "records":
                yield from write_records(run, signals, template.slice(position))
                position += records_of(run).only_kept().size
            else:
                yield from (writers or {})[run["kind"]](run, signals)
        yield from template.slice(position).chunks()


class _Zeros(Blob):
    def __init__(self, size: int) -> None:
        self.size = size

    def fetch(self, start: int, stop: int) -> bytes:
        return bytes(stop - start)


def without_samples(envelope: Envelope) -> Blob:
    """Return the file with zeros for its runs, so that its parser finds all else in its place.

    A run states its `bytes`, or is of records with no kept slots.
    """
    with checked_envelope():
        layout, template = split_layout(envelope)
        pieces, position = [], 0
        for run in layout["runs"]:
            size = run["bytes"] if "bytes" in run else records_of(run).size
            require(0 <= run["skip"] <= template.size - position, "a run outside the template")
            require(type(size) is type(run["skip"]) is int and 0 <= size < 2**32, "a bad size")
            pieces += [template.slice(position, position + run["skip"]), _Zeros(size)]
            position += run["skip"]
        return JoinedBlob([*pieces, template.slice(position)])


def edit_head(
    pieces: Iterable[bytes], size: int, edit: Callable[[bytes], bytes]
) -> Iterator[bytes]:
    """Yield a file with `edit` applied to its first `size` bytes."""
    rest, head = iter(pieces), b""
    for piece in rest:
        head += piece
        if len(head) >= size:
            break
    yield edit(head[:size]) + head[size:]
    yield from rest
