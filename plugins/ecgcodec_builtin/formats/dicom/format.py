"""DICOM waveform objects (PS3.3, C.10.9; spec/formats/dicom.md)."""

import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

from ecgcodec.errors import SourceError, warn
from ecgcodec.recording import (
    Blob,
    BytesBlob,
    Envelope,
    Folder,
    JoinedBlob,
    Notes,
    Patient,
    Recording,
    Signal,
    SourceFile,
)
from ecgcodec.registry import Format
from ecgcodec.toolkit.templates import template
from ecgcodec_builtin.formats.dicom.annotations import find_notes
from ecgcodec_builtin.formats.dicom.character_sets import is_known
from ecgcodec_builtin.formats.dicom.elements import DataSet, Walker
from ecgcodec_builtin.formats.dicom.groups import find_groups, reference_time, signals_of
from ecgcodec_builtin.formats.shared import fields
from ecgcodec_builtin.formats.shared.blobs import Zeros
from ecgcodec_builtin.formats.shared.patients import patient_of, years_of

_PREAMBLE = 128
_BIG_ENDIAN, _DEFLATED = "1.2.840.10008.1.2.2", "1.2.840.10008.1.2.1.99"
_MAX_INFLATED_BYTES = 1 << 28
_TRANSFER_SYNTAX = 0x00020010
_NAME, _ID, _BORN, _SEX, _AGE = 0x00100010, 0x00100020, 0x00100030, 0x00100040, 0x00101010


class Parsed(NamedTuple):
    """`plain` is the file with its data set inflated, if that was deflated from `deflate` on."""

    plain: Blob
    data: DataSet
    deflate: int
    cut_short: bool


class Dicom(Format):
    def read(self, folder: Folder, name: str, options: Any) -> Recording:
        file, shown = folder.open(name), folder.describe(name)
        plain, data, deflate, cut_short = _parse(file, shown)
        deviations = ["it ends inside an element"] if cut_short else []
        if not is_known(data.character_set):
            deviations.append(f"its character set {data.character_set!r} is unknown")
        groups = find_groups(data, shown, deviations, skewed=True)
        if not groups:
            raise SourceError(f"{shown}: holds no readable waveform; images are not ECG signals")
        signals: list[Signal] = []
        cuts = []
        for group in groups:
            cuts.append(template.cut_records(plain, group.data_start, group.layout, len(signals)))
            signals += signals_of(group, shown, deviations)
        reference = reference_time(data)
        starts = {group.name: fields.later_by(reference, group.offset) for group in groups}
        if None in starts.values() and len({group.offset for group in groups}) > 1:
            offsets = (f"{group.name} at {float(group.offset):g} s" for group in groups)
            deviations.append(f"it has no usable start time for its groups: {', '.join(offsets)}")
        if deviations:
            warn(f"{shown}: {'; '.join(deviations)}")
        part = template.make_part(plain, cuts, deflate=deflate, revision=2)
        first = starts.pop(groups[0].name)
        return Recording(
            signals,
            name=fields.stem_of(name),
            start_time=first,
            group_starts={key: start for key, start in starts.items() if start and start != first},
            envelope=Envelope((SourceFile(name, file),), (part,), reproducible=not deflate),
        )

    def rebuild(
        self, recording: Recording, envelope: Envelope, file: SourceFile
    ) -> Iterable[bytes]:
        def add_notice(head: bytes) -> bytes:
            if head != bytes(_PREAMBLE) + b"DICM":
                return head
            note = fields.history_notice(recording.history, _PREAMBLE)
            return note.ljust(_PREAMBLE, b"\0") + b"DICM"

        pieces = template.edit_head(template.rebuild(recording, envelope), 132, add_notice)
        with template.checked_envelope():
            deflate = int(template.split_layout(envelope)[0]["deflate"])
        if not deflate:
            return pieces
        plain = b"".join(pieces)
        packed = zlib.compress(plain[deflate:], wbits=-15)
        return [plain[:deflate], packed, bytes(len(packed) % 2)]

    def notes(self, envelope: Envelope) -> Notes:
        with template.checked_envelope():
            layout, template_bytes = template.split_layout(envelope)
            zero_filled, shown = _zero_filled(envelope), envelope.files[0].name
            data = _parse(zero_filled, shown, inflated=True).data
            # Notes must fit the stored signals. Release 1.0, which wrote no revision, stored
            # them without skews, and with group names that ignore the character set.
            revised = "revision" in layout
            named = data if revised else _parse(zero_filled, shown, True, declared_text=False).data
            stored = find_groups(named, shown, [], skewed=revised)
        comments, annotations = find_notes(data, stored)
        return Notes(
            [*fields.notices_in(template_bytes.read(0, _PREAMBLE)), *comments], annotations
        )

    def patient(self, envelope: Envelope) -> Patient:
        with template.checked_envelope():
            data = _parse(_zero_filled(envelope), envelope.files[0].name, inflated=True).data
        # A name is family^given^middle^prefix^suffix, and may follow in other scripts after "=".
        family, *others = data.text(_NAME).lstrip("=").partition("=")[0].split("^")
        age = data.text(_AGE)
        return patient_of(
            id=data.text(_ID),
            names=[*others[:2], family],
            sex=data.text(_SEX),
            born=fields.stamp_of(data.text(_BORN).replace(".", "")),
            age_years=years_of(age.rstrip("DWMY"), age.lstrip("0123456789")),
            start=reference_time(data),
        )


def _zero_filled(envelope: Envelope) -> Blob:
    """Return the file with zeros for its samples."""
    layout, template_bytes = template.split_layout(envelope)
    pieces, position = [], 0
    for run in layout["runs"]:
        hole = Zeros(template.records_of(run).size)
        pieces += [template_bytes.slice(position, position + run["skip"]), hole]
        position += run["skip"]
    return JoinedBlob([*pieces, template_bytes.slice(position)])


def _parse(file: Blob, shown: str, inflated: bool = False, declared_text: bool = True) -> Parsed:
    start = _PREAMBLE + 4 if file.read(_PREAMBLE, _PREAMBLE + 4) == b"DICM" else 0
    walker = Walker(file, start, shown, declared_text)
    syntax, deflate = walker.file_meta().text(_TRANSFER_SYNTAX), 0
    if syntax == _DEFLATED and not inflated:
        deflate, inflater = walker.position, zlib.decompressobj(-15)
        try:
            body = inflater.decompress(file.read(deflate), _MAX_INFLATED_BYTES)
        except zlib.error as error:
            raise SourceError(f"{shown}: cannot be inflated ({error}); copy it again") from error
        if not inflater.eof:
            raise SourceError(f"{shown}: is cut short or inflates past 256 MiB; save it undeflated")
        file = BytesBlob(file.read(0, deflate) + body)
        walker = Walker(file, deflate, shown, declared_text)
    order = ">" if syntax == _BIG_ENDIAN else "<"
    data = walker.data_set(order, walker.looks_explicit(), file.size)
    return Parsed(file, data, deflate, walker.cut_short)
