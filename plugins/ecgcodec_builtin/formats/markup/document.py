"""What the XML formats share: a template of markup around runs of samples."""

import datetime as dt
import re
from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from typing import Any

from ecgcodec.errors import SourceError, warn
from ecgcodec.recording import (
    BytesBlob,
    Envelope,
    Folder,
    Notes,
    Patient,
    Recording,
    SourceFile,
)
from ecgcodec.registry import Format
from ecgcodec.toolkit.templates import template
from ecgcodec_builtin.formats.markup.base64_runs import write_base64, write_crc32
from ecgcodec_builtin.formats.markup.digit_runs import write_digits
from ecgcodec_builtin.formats.markup.findings import Findings
from ecgcodec_builtin.formats.markup.tree import Element, declared_encoding, parse
from ecgcodec_builtin.formats.markup.xli import write_xli
from ecgcodec_builtin.formats.shared import encodings, fields

_NOTICE_COMMENT = re.compile(rb"<!-- (%b[ -~]*?) -->" % fields.NOTICE.encode())
_NOTICE_BYTES = 1000
_WRITERS = {"base64": write_base64, "crc32": write_crc32, "digits": write_digits, "xli": write_xli}


class XmlFormat(Format):
    @abstractmethod
    def find_signals(self, root: Element, found: Findings) -> None: ...

    @abstractmethod
    def start_time(self, root: Element) -> dt.datetime | dt.time | None: ...

    @abstractmethod
    def find_notes(self, root: Element, was_read: Callable[[Element], bool]) -> Notes:
        """Read a template. `was_read` tells whether samples were taken out of an element."""

    @abstractmethod
    def find_patient(self, root: Element) -> Patient: ...

    def read(self, folder: Folder, name: str, options: Any) -> Recording:
        file, shown = folder.open(name), folder.describe(name)
        encoding = encodings.wide_encoding(file.read(0, 64))
        plain = BytesBlob(encodings.narrowed(file.read(), encoding, shown)) if encoding else file
        text_encoding = "utf-8" if encoding else declared_encoding(plain)
        found, root = Findings(plain, shown), parse(plain, shown, text_encoding or "utf-8")
        self.find_signals(root, found)
        if not found.signals:
            reason = f" ({found.deviations[0]})" if found.deviations else ""
            raise SourceError(f"{shown}: holds no readable waveform{reason}; export it with one")
        if text_encoding is None:
            found.deviations.append("it declares an unknown encoding, so its text may be garbled")
        if found.deviations:
            warn(f"{shown}: {'; '.join(found.deviations)}")
        part = template.make_part(plain, found.cuts, encoding=encoding)
        start = found.starts.get(found.signals[0].group) or self.start_time(root)
        groups = {signal.group for signal in found.signals}
        return Recording(
            found.signals,
            name=fields.stem_of(name),
            start_time=start,
            group_starts={g: at for g, at in found.starts.items() if g in groups and at != start},
            envelope=Envelope((SourceFile(name, file),), (part,)),
        )

    def rebuild(
        self, recording: Recording, envelope: Envelope, file: SourceFile
    ) -> Iterable[bytes]:
        def pieces() -> Iterator[bytes]:
            yield from template.rebuild(recording, envelope, _WRITERS)
            if note := fields.history_notice(recording.history, _NOTICE_BYTES):
                yield b"<!-- %b -->\n" % re.sub(rb"-+", b"-", note)

        with template.checked_envelope():
            yield from encodings.widened(pieces(), template.split_layout(envelope)[0]["encoding"])

    def notes(self, envelope: Envelope) -> Notes:
        with template.checked_envelope():
            layout, markup = template.split_layout(envelope)
            cuts = list(accumulate(int(run["skip"]) for run in layout["runs"]))

        def was_read(element: Element) -> bool:
            return bisect_left(cuts, element.start) < bisect_left(cuts, element.stop)

        comments, annotations = self.find_notes(_tree_of(envelope), was_read)
        end = markup.read(max(markup.size - 8 * _NOTICE_BYTES, 0))
        steps = [note.decode() for note in _NOTICE_COMMENT.findall(end)]
        return Notes([*comments, *steps], sorted(annotations, key=lambda note: note.time))

    def patient(self, envelope: Envelope) -> Patient:
        return self.find_patient(_tree_of(envelope))


def _tree_of(envelope: Envelope) -> Element:
    """Parse a template, which is its document without the samples."""
    with template.checked_envelope():
        layout, markup = template.split_layout(envelope)
        encoding = None if layout["encoding"] else declared_encoding(markup)
    return parse(markup, envelope.files[0].name, encoding or "utf-8")
