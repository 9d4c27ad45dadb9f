"""An XML tree that knows where in the file each element's content is.

Entities are neither declared nor fetched. The parser is driven directly, since tree builders
do not tell byte positions.
"""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from xml.parsers import expat

from ecgcodec.errors import SourceError
from ecgcodec.recording import Blob
from ecgcodec_builtin.formats.shared.fields import number_of

# Exports hold control characters that XML forbids. Blanks in their place keep every position.
_BLANK_CONTROLS = bytes(32 if b < 32 and b not in b"\t\n\r" else b for b in range(256))
_DECLARED = re.compile(rb"<\?xml[^>]{0,100}encoding=[\"']([-\w]+)")
_TAG_END = re.compile(rb"""(?:[^>"']++|"[^"]*+"|'[^']*+')*+>""")
_SAMPLE_TAGS = ("WaveFormData", "digits")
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


def parse(file: Blob, shown: str) -> Element:
    """Return the root of a document in UTF-8 or another encoding that extends ASCII."""
    head = file.read(0, _HEAD_BYTES)
    origin = max(head.find(b"<"), 0)
    # As Latin-1 any bytes parse. Text is decoded afterwards.
    parser = expat.ParserCreate("ISO-8859-1")
    parser.buffer_text = True
    stack, texts, encoding = [Element("", {})], [list[str]()], _encoding(head)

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
        element.text = _decode("".join(texts.pop()).strip(" \t\r\n"), encoding)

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
            parser.Parse(piece.translate(_BLANK_CONTROLS))
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        if len(stack) > 1 or not stack[0].children:
            raise SourceError(f"{shown}: is not well-formed XML ({error}); correct it") from None
    return stack[0].children[0]


def _encoding(data: bytes) -> str:
    declared = _DECLARED.search(data[:200])
    try:
        name = codecs.lookup(declared[1].decode()).name if declared else "utf-8"
        return name if b"<a>".decode(name) == "<a>" else "utf-8"
    except (LookupError, UnicodeError):
        return "utf-8"


def _decode(text: str, encoding: str) -> str:
    try:
        return text if text.isascii() else text.encode("latin-1").decode(encoding)
    except UnicodeError:
        return text
