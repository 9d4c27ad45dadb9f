"""The WFDB format plugin."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ecgcodec.recording import Envelope, Folder, Notes, Patient, PluginId, Recording, SourceFile
from ecgcodec.registry import Format
from ecgcodec_builtin.formats.wfdb import ID, neighbours, rebuild
from ecgcodec_builtin.formats.wfdb.annotations import parse_annotations, to_annotations
from ecgcodec_builtin.formats.wfdb.export import export_records
from ecgcodec_builtin.formats.wfdb.header import comments_and_lines, parse_header
from ecgcodec_builtin.formats.wfdb.patient import patient_in
from ecgcodec_builtin.formats.wfdb.recipe import make_parts, read_recipes
from ecgcodec_builtin.formats.wfdb.record import Record


def _is_header(envelope: Envelope, file: SourceFile) -> bool:
    return file.name == envelope.files[0].name or file.name.endswith(".hea")


def _without_choices(envelope: Envelope) -> Envelope:
    """Version 2 only adds the choices of FLAC files, so without them release 1.0 can restore."""
    return replace(envelope, parts=envelope.parts[:2], format=PluginId(ID, version=1))


class Wfdb(Format):
    """Headers and annotation files are kept as they are; signal files are made from samples."""

    def read(self, folder: Folder, name: str, options: Any) -> Recording:
        record = Record(folder, name)
        annotators = neighbours.annotation_files(folder, name, {*record.headers, *record.files})
        files = [
            SourceFile(name, blob, True) for name, blob in (record.headers | annotators).items()
        ]
        files += [SourceFile(name, file.blob) for name, (file, _) in record.files.items()]
        envelope = Envelope(tuple(files), make_parts(list(record.files.values())))
        if not any(file.compressed for file, _ in record.files.values()):
            envelope = _without_choices(envelope)
        return Recording(record.signals(), start_time=record.header.start_time, envelope=envelope)

    def rebuild(
        self, recording: Recording, envelope: Envelope, file: SourceFile
    ) -> Iterable[bytes]:
        if not file.verbatim:
            return rebuild.signal_file(recording, read_recipes(recording, envelope)[file.name])
        content = envelope.verbatim(file.name)
        if _is_header(envelope, file):
            return [rebuild.changed_header(recording, content, read_recipes(recording, envelope))]
        return content.chunks()

    def after_change(self, envelope: Envelope) -> Envelope:
        return _without_choices(envelope)

    def notes(self, envelope: Envelope) -> Notes:
        name = envelope.files[0].name
        header = parse_header(envelope.verbatim(name))
        annotations = []
        for file in envelope.files:
            if file.verbatim and not _is_header(envelope, file):
                annotator = file.name.removeprefix(f"{os.path.splitext(name)[0]}.")
                entries = parse_annotations(envelope.verbatim(file.name)) or ()
                annotations += to_annotations(entries, header.rate, annotator)
        return Notes(header.comments, annotations)

    def patient(self, envelope: Envelope) -> Patient:
        comments, _ = comments_and_lines(envelope.verbatim(envelope.files[0].name))
        return patient_in(comments)

    def shared(self, folder: Folder, envelope: Envelope) -> Iterable[str]:
        return neighbours.needed_by_others(folder, {file.name for file in envelope.files})

    def export(self, recording: Recording, name: str) -> Iterable[tuple[str, Iterable[bytes]]]:
        return export_records(recording, name)
