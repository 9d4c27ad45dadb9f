"""Find the data elements of a DICOM file (PS3.5, section 7), without reading large values.

pydicom loads everything inside a sequence, waveforms included, so it cannot read in windows.
"""

import struct
from dataclasses import dataclass, field
from fractions import Fraction

from ecgcodec.errors import SourceError
from ecgcodec.recording import Blob
from ecgcodec_builtin.formats.dicom.character_sets import decode
from ecgcodec_builtin.formats.shared.fields import number_of, text_of

_ITEM, _ITEM_END, _SEQUENCE_END = 0xFFFEE000, 0xFFFEE00D, 0xFFFEE0DD
_UNDEFINED = 0xFFFFFFFF
_LONG_FORMS = frozenset(b"OB OD OF OL OV OW SQ SV UC UN UR UT UV".split())
_MAX_DEPTH = 32
_MAX_TEXT_BYTES = 1 << 16
_BUFFER_BYTES = 1 << 16

WAVEFORMS, CHANNELS, SOURCE, UNITS = 0x54000100, 0x003A0200, 0x003A0208, 0x003A0211
ANNOTATIONS, CONCEPT, CONCEPT_VALUE, VALUE_UNITS = 0x0040B020, 0x0040A043, 0x0040A168, 0x004008EA
CHARACTER_SET, CODE_VALUE, CODE_MEANING = 0x00080005, 0x00080100, 0x00080104
# Any other sequence of known length is stepped over.
_SEQUENCES = {WAVEFORMS, CHANNELS, SOURCE, UNITS, ANNOTATIONS, CONCEPT, CONCEPT_VALUE, VALUE_UNITS}


@dataclass
class DataSet:
    """The (start, stop) of each value, and the items of each sequence, by tag.

    `character_set` is its own Specific Character Set, or else that of the data set around it.
    """

    file: Blob
    order: str
    character_set: str = ""
    spans: dict[int, tuple[int, int]] = field(default_factory=dict)
    sequences: dict[int, list["DataSet"]] = field(default_factory=dict)

    def items(self, tag: int) -> list["DataSet"]:
        return self.sequences.get(tag, [])

    def raw(self, tag: int) -> bytes:
        start, stop = self.spans.get(tag, (0, 0))
        return self.file.read(start, min(stop, start + _MAX_TEXT_BYTES))

    def text(self, tag: int) -> str:
        return decode(self.raw(tag), self.character_set)

    def number(self, tag: int) -> Fraction | None:
        return number_of(self.text(tag))

    def integers(self, tag: int, code: str) -> list[int]:
        """Return binary values of the `struct` type `code`."""
        raw, size = self.raw(tag), struct.calcsize(self.order + code)
        return list(struct.unpack_from(f"{self.order}{len(raw) // size}{code}", raw))

    def integer(self, tag: int, code: str = "H") -> int:
        return next(iter(self.integers(tag, code)), 0)

    def inner_text(self, sequence: int, tag: int) -> str:
        return next((item.text(tag) for item in self.items(sequence)), "")


class Walker:
    """Reads elements one after another. `cut_short` tells that the file ended inside one.

    Unless `declared_text`, it passes over the character sets that the file declares.
    """

    def __init__(self, file: Blob, position: int, shown: str, declared_text: bool = True) -> None:
        self.file, self.position, self.shown = file, position, shown
        self.cut_short, self._declared_text, self._character_set = False, declared_text, ""
        self._buffer, self._origin = b"", 0

    def _peek(self) -> bytes:
        offset = self.position - self._origin
        if not 0 <= offset <= len(self._buffer) - 12:
            self._buffer = self.file.read(self.position, self.position + _BUFFER_BYTES)
            self._origin, offset = self.position, 0
        return self._buffer[offset : offset + 12]

    def looks_explicit(self) -> bool:
        """Tell by the next element whether types are written, since files misstate it."""
        form = self._peek()[4:6]
        return form.isalpha() and form.isupper()

    def _head(self, order: str, explicit: bool) -> tuple[int, bytes, int] | None:
        raw = self._peek()
        long_form = explicit and raw[4:6] in _LONG_FORMS
        if len(raw) < (12 if long_form else 8):
            self.cut_short = True
            self.position = self.file.size
            return None
        group, element, length = struct.unpack_from(order + "HHI", raw)
        self.position += 8
        if not explicit or group == 0xFFFE:
            return group << 16 | element, b"", length
        if long_form:
            self.position += 4
        (length,) = struct.unpack_from(order + ("8xI" if long_form else "6xH"), raw)
        return group << 16 | element, raw[4:6], length

    def file_meta(self) -> DataSet:
        """Read group 2, which is always little-endian."""
        meta, explicit = DataSet(self.file, "<"), self.looks_explicit()
        while self._peek()[:2] == b"\2\0" and (head := self._head("<", explicit)):
            meta.spans[head[0]] = (self.position, self.position + head[2])
            self.position += head[2]
        return meta

    def data_set(self, order: str, explicit: bool, end: int, depth: int = 0) -> DataSet:
        if depth > _MAX_DEPTH:
            raise SourceError(f"{self.shown}: sequences nest too deeply at byte {self.position}")
        outer = self._character_set
        found = DataSet(self.file, order, outer)
        while self.position < end and (head := self._head(order, explicit)):
            tag, form, length = head
            if tag == _ITEM_END or not tag:
                break
            stop = self._stop(length, end)
            if tag in _SEQUENCES or length == _UNDEFINED:
                # The items of a sequence of unknown type are implicit and little-endian.
                inner = ("<", False) if form == b"UN" else (order, explicit)
                found.sequences[tag] = self._items(*inner, stop, depth, form in (b"OB", b"OW"))
            else:
                found.spans[tag] = (self.position, stop)
                if tag == CHARACTER_SET and self._declared_text:
                    found.character_set = self._character_set = text_of(found.raw(tag))
            if length != _UNDEFINED:
                self.position = stop
        self._character_set = outer
        return found

    def _items(
        self, order: str, explicit: bool, end: int, depth: int, fragments: bool
    ) -> list[DataSet]:
        items = []
        while self.position < end and (head := self._head(order, False)):
            tag, _, length = head
            if tag == _SEQUENCE_END:
                break
            if tag != _ITEM:
                raise SourceError(
                    f"{self.shown}: byte {self.position - 8} should start an item of a sequence; "
                    "export the file again"
                )
            stop = self._stop(length, end)
            if not fragments:
                items.append(self.data_set(order, explicit, stop, depth + 1))
            if length != _UNDEFINED:
                self.position = stop
        return items

    def _stop(self, length: int, end: int) -> int:
        if length != _UNDEFINED and self.position + length > self.file.size:
            self.cut_short = True
        return max(min(self.position + length, end), self.position)
