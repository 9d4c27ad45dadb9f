"""What the XML formats share: a template of markup around runs of samples."""

import datetime as dt
import re
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from ecgcodec.errors import SourceError, warn
from ecgcodec.recording import (
    Blob,
    BytesBlob,
    Envelope,
    Folder,
    Notes,
    Recording,
    Signal,
    SourceFile,
)
from ecgcodec.registry import Format
from ecgcodec_builtin.formats.markup.base64_runs import write_base64, write_crc32
from ecgcodec_builtin.formats.markup.digit_runs import write_digits
from ecgcodec_builtin.formats.markup.tree import Element, parse
from ecgcodec_builtin.formats.shared import encodings, fields, template

_NOTE_COMMENT = re.compile(rb"<!-- (%b[ -~]*?) -->" % fields.NOTE.encode())
_NOTE_BYTES = 1000
_WRITERS = {"base64": write_base64, "crc32": write_crc32, "digits": write_digits}


@dataclass
class Findings:
    """What has been found so far in the document `file`."""

    file: Blob
    shown: str
    signals: list[Signal] = field(default_factory=list)
    cuts: list[template.Cut] = field(default_factory=list)
    deviations: list[str] = field(default_factory=list)

    def add(self, signal: Signal, *cuts: template.Cut) -> None:
        number = len(self.signals)
        self.cuts += [cut._replace(run={**cut.run, "signal": number}) for cut in cuts]
        self.signals.append(signal)

    def new_group(self, name: str) -> str:
        return fields.unique_name(name, [signal.group for signal in self.signals])


class XmlFormat(Format):
    @abstractmethod
    def find_signals(self, root: Element, found: Findings) -> None: ...

    @abstractmethod
    def start_time(self, root: Element) -> dt.datetime | dt.time | None: ...

    @abstractmethod
    def find_notes(self, root: Element) -> Notes: ...

    def read(self, folder: Folder, name: str, options: Any) -> Recording:
        file, shown = folder.open(name), folder.describe(name)
        encoding = encodings.wide_encoding(file.read(0, 64))
        plain = BytesBlob(encodings.narrowed(file.read(), encoding, shown)) if encoding else file
        found, root = Findings(plain, shown), parse(plain, shown)
        self.find_signals(root, found)
        if not found.signals:
            reason = f" ({found.deviations[0]})" if found.deviations else ""
            raise SourceError(f"{shown}: holds no readable waveform{reason}; export it with one")
        if found.deviations:
            warn(f"{shown}: {'; '.join(found.deviations)}")
        part = template.make_part(plain, found.cuts, encoding=encoding)
        return Recording(
            found.signals,
            name=fields.stem_of(name),
            start_time=self.start_time(root),
            envelope=Envelope((SourceFile(name, file),), (part,)),
        )

    def rebuild(
        self, recording: Recording, envelope: Envelope, file: SourceFile
    ) -> Iterable[bytes]:
        def pieces() -> Iterator[bytes]:
            yield from template.rebuild(recording, envelope, _WRITERS)
            if note := fields.history_note(recording.history, _NOTE_BYTES):
                yield b"<!-- %b -->\n" % re.sub(rb"-+", b"-", note)

        with template.checked_envelope():
            yield from encodings.widened(pieces(), template.split_layout(envelope)[0]["encoding"])

    def notes(self, envelope: Envelope) -> Notes:
        with template.checked_envelope():
            markup = template.split_layout(envelope)[1]
        comments, annotations = self.find_notes(parse(markup, envelope.files[0].name))
        end = markup.read(max(markup.size - 8 * _NOTE_BYTES, 0))
        steps = [note.decode() for note in _NOTE_COMMENT.findall(end)]
        return Notes([*comments, *steps], sorted(annotations, key=lambda note: note.time))
