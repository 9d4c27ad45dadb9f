"""An XML tree that knows where in the file each element's content is.

Entities are neither declared nor fetched. The parser is driven directly, since tree builders
do not tell byte positions.
"""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from xml.parsers import expat

from ecgcodec.errors import SourceError
from ecgcodec.recording import Blob
from ecgcodec_builtin.formats.shared.fields import number_of

# Exports hold control characters that XML forbids. Blanks in their place keep every position.
_BLANK_CONTROLS = bytes(32 if b < 32 and b not in b"\t\n\r" else b for b in range(256))
_DECLARED = re.compile(rb"<\?xml[^>]{0,100}encoding\s*=\s*[\"']([-\w.:]+)")
# Character references pass the parser with this in place of "&#", to be resolved after decoding.
_HIDDEN = b"\x7f#"
_REFERENCE = re.compile(r"\x7f#(?:x0*([0-9a-fA-F]{1,6})|0*([0-9]{1,7}));")
_TAG_END = re.compile(rb"""(?:[^>"']++|"[^"]*+"|'[^']*+')*+>""")
_ALIASES = {"windows-874": "cp874", "windows-31j": "cp932"}
# The text of these is samples, which are read from the file's bytes.
_SAMPLE_TAGS = {"WaveFormData", "digits", "WaveformData", "FullDisclosureData", "data"}
_SAMPLE_TAGS |= {"parsedwaveforms", "repbeat", "waveform"}
_MAX_DEPTH = 200
_HEAD_BYTES = 4096


@dataclass(eq=False)
class Element:
    """`tag` has no namespace prefix. The element starts at `start`, and its end tag at `stop`."""

    tag: str
    attributes: dict[str, str]
    start: int = 0
    stop: int = 0
    text: str = ""
    children: list["Element"] = field(default_factory=list)

    def every(self, path: str) -> list["Element"]:
        """Return the elements at a path such as "component/series"."""
        found = [self]
        for tag in path.split("/"):
            found = [child for parent in found for child in parent.children if child.tag == tag]
        return found

    def first(self, path: str) -> "Element":
        """Return the first element at a path, or an empty one."""
        return next(iter(self.every(path)), None) or Element("", {})

    def descendants(self, tag: str) -> Iterator["Element"]:
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.descendants(tag)

    def content(self, file: Blob) -> tuple[int, Blob]:
        """Return the bytes between the tags, and their offset."""
        opening = _TAG_END.match(file.read(self.start, min(self.start + _HEAD_BYTES, self.stop)))
        start = self.start + opening.end() if opening else self.stop
        return start, file.slice(start, self.stop)

    def number(self, path: str) -> Fraction | None:
        return number_of(self.first(path).text)

    def __getitem__(self, attribute: str) -> str:
        return self.attributes.get(attribute, "")


def parse(file: Blob, shown: str, encoding: str) -> Element:
    """Return the root of a document in an encoding that extends ASCII."""
    head = file.read(0, _HEAD_BYTES)
    origin = max(head.find(b"<"), 0)
    # As Latin-1 any bytes parse. Text is decoded afterwards.
    parser = expat.ParserCreate("ISO-8859-1")
    parser.buffer_text = True
    stack, texts = [Element("", {})], [list[str]()]

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(stack) > _MAX_DEPTH:
            raise SourceError(f"{shown}: line {parser.CurrentLineNumber} nests too deeply")
        attributes = {key: _decode(value, encoding) for key, value in attributes.items()}
        element = Element(tag.rpartition(":")[2], attributes, origin + parser.CurrentByteIndex)
        stack[-1].children.append(element)
        stack.append(element)
        texts.append([])

    def end(_tag: str) -> None:
        element = stack.pop()
        element.stop = max(origin + parser.CurrentByteIndex, element.start)
        element.text = _decode("".join(texts.pop()), encoding).strip(" \t\r\n")

    def characters(text: str) -> None:
        if stack[-1].tag not in _SAMPLE_TAGS:
            texts[-1].append(text)

    def refuse(*_: object) -> None:
        raise SourceError(
            f"{shown}: line {parser.CurrentLineNumber} declares an XML entity, which is not "
            "allowed; write its text in place"
        )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = characters, refuse
    try:
        for piece in file.slice(origin).chunks():
            parser.Parse(piece.translate(_BLANK_CONTROLS).replace(b"&#", _HIDDEN))
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        if len(stack) > 1 or not stack[0].children:
            raise SourceError(f"{shown}: is not well-formed XML ({error}); correct it") from None
    return stack[0].children[0]


def declared_encoding(file: Blob) -> str | None:
    """Return the encoding of a document's text, or None if it declares one that is unknown."""
    head = file.read(0, 200)
    declared = _DECLARED.search(head)
    if not declared or head.startswith(codecs.BOM_UTF8):
        return "utf-8"
    try:
        name = declared[1].decode().lower()
        name = _ALIASES.get(name, name)
        # A wide encoding that is declared in narrow bytes is left from a conversion.
        return name if b"<a>".decode(name, "replace") == "<a>" else "utf-8"
    except (LookupError, UnicodeError):
        return None


def _decode(text: str, encoding: str) -> str:
    """Text that breaks its encoding is read as UTF-8, or else as Latin-1."""
    for candidate in () if text.isascii() else (encoding, "utf-8"):
        with suppress(UnicodeError):
            text = text.encode("latin-1").decode(candidate)
            break
    return _REFERENCE.sub(_character, text).replace(_HIDDEN.decode(), "&#")


def _character(reference: re.Match[str]) -> str:
    code = int(reference[1], 16) if reference[1] else int(reference[2])
    return chr(code) if code < 0xD800 or 0xE000 <= code <= 0x10FFFF else "\ufffd"
