"""Write any annotations as MIT files, one for each annotator."""

import re
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import chain

from ecgcodec.errors import warn
from ecgcodec.recording import Annotation
from ecgcodec_builtin.formats.wfdb import annotations as mit
from ecgcodec_builtin.formats.wfdb.header import decimal, plain_name

_NOTE_LABEL = '"'
_MNEMONIC = re.compile(r"[!-~]{1,20}")


def annotation_files(
    annotations: Sequence[Annotation], record: str, frame_rate: Fraction, finest: Fraction
) -> Iterator[tuple[str, list[bytes]]]:
    """Times count frames where they can, and else samples at the `finest` rate."""
    by_suffix: dict[str, list[Annotation]] = {}
    for annotation in annotations:
        suffix = plain_name(annotation.annotator) or "atr"
        reserved = suffix.lower() in ("hea", "dat", "ecgz")
        by_suffix.setdefault(suffix + "_" * reserved, []).append(annotation)
    for suffix, members in by_suffix.items():
        on_frames = all((member.time * frame_rate).denominator == 1 for member in members)
        rate = frame_rate if on_frames else Fraction(decimal(finest))
        if any(abs(member.time * rate - member.sample(rate)) > 1e-6 for member in members):
            warn("WFDB annotations lie on samples, so some times are rounded to the nearest")
        if any(member.duration for member in members):
            warn("WFDB annotations have no duration, so it is added to their text")
        own = _user_codes(members, rate)
        entries = sorted((_entry(member, rate, own) for member in members), key=lambda e: e.tick)
        yield f"{record}.{suffix}", [_packed(entries, own, rate, frame_rate)]


def mark_file(
    marks: Iterable[tuple[int, str, int]], labels: Iterable[str], rate: Fraction, frames: Fraction
) -> bytes:
    """Return the file of (sample, label, number) marks, without holding them all at once."""
    own = _user_codes([Annotation(Fraction(1), label) for label in labels], rate)
    codes = mit.CODES | own
    entries = (
        mit.RawAnnotation(tick, codes[label], number=number)
        if label in codes
        else _entry(Annotation(tick / rate, label, number=number), rate, own)
        for tick, label, number in marks
    )
    return _packed(entries, own, rate, frames)


def _packed(
    entries: Iterable[mit.RawAnnotation], own: dict[str, int], rate: Fraction, frame_rate: Fraction
) -> bytes:
    labels = {code: label for label, code in own.items()}
    opening = mit.definitions("" if rate == frame_rate else decimal(rate), labels)
    return mit.pack_annotations(chain(opening, entries))


def _user_codes(annotations: Sequence[Annotation], rate: Fraction) -> dict[str, int]:
    """Give labels that WFDB lacks a code of their own, as far as there are any.

    Readers take a note at time 0 for a definition and drop it, so such notes need a code too.
    """
    labels = dict.fromkeys(annotation.label for annotation in annotations)
    wanted = [label for label in labels if label not in mit.CODES and _MNEMONIC.fullmatch(label)]
    may_be_notes = (a for a in annotations if mit.CODES.get(a.label, mit.NOTE) == mit.NOTE)
    if any(not annotation.sample(rate) for annotation in may_be_notes):
        wanted.insert(0, _NOTE_LABEL)
    taken = {mit.CODES.get(label) for label in labels}
    return dict(zip(wanted, (code for code in mit.USER_CODES if code not in taken), strict=False))


def _entry(annotation: Annotation, rate: Fraction, own: dict[str, int]) -> mit.RawAnnotation:
    tick = annotation.sample(rate)
    known = mit.CODES.get(annotation.label) or own.get(annotation.label)
    code = known or mit.NOTE
    if code == mit.NOTE and not tick:
        code = own.get(_NOTE_LABEL, code)
        if code == mit.NOTE:
            tick = 1
            warn("WFDB readers drop notes at time 0, so those are written a sample later")
    words = ["" if known else annotation.label, annotation.text]
    if annotation.duration:
        words.append(f"(duration {decimal(annotation.duration)} s)")
    text = " ".join(filter(None, words)).encode("utf-8", "replace")
    if len(text) > mit.MAX_TEXT_BYTES:
        warn(f"WFDB annotations hold {mit.MAX_TEXT_BYTES} bytes of text, so a longer one is cut")
        text = text[: mit.MAX_TEXT_BYTES].decode(errors="ignore").encode()
    fields = annotation.channel, annotation.number, annotation.subtype
    if not (0 <= fields[0] < 256 and all(-128 <= value < 128 for value in fields[1:])):
        warn("WFDB annotations hold one byte of channel, number and subtype; larger ones wrap")
    return mit.RawAnnotation(tick, code, *fields, text)
