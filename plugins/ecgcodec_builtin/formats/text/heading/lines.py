"""Decode the lines of a heading, and split one into its key and value."""

import codecs
import re

from ecgcodec_builtin.formats.shared.fields import text_of

_DECLARATION = re.compile(
    rb"(?:coding|charset|character[ _]set|code[ _]?page)[\"']?[ ]*[:=,;\t]+[ \"']*([-\w]{2,24})",
    re.I,
)
_PAIR = re.compile(r"[#%/;\s\"']*([^,;:=\t]*?)[\"'\s]*(:=|[,;:=\t])[\"'\s]*(.*?)[\"',;\s]*")
_TABLE_BYTES = b"Aa 0123456789+-.,;:|\t\r\n"
_LONGEST_PAIR = 300


def declared_charset(raw: bytes) -> str:
    """Name the character set that a heading declares, if it agrees with ASCII, or else ""."""
    lowered = raw.lower()
    is_mentioned = b"cod" in lowered or b"char" in lowered
    if raw.startswith(codecs.BOM_UTF8) or not is_mentioned:
        return ""
    for name in map(bytes.decode, _DECLARATION.findall(raw)):
        name = {"ansi": "cp1252"}.get(name.lower(), f"cp{name}" if name.isdigit() else name)
        try:
            if _TABLE_BYTES.decode(name) == _TABLE_BYTES.decode():
                return name
        except (LookupError, ValueError):
            continue
    return ""


def decoded(raw: bytes, charset: str) -> str:
    """Decode by the declared character set, or else as UTF-8 or Latin-1, without padding."""
    try:
        return text_of(raw.decode(charset).encode() if charset else raw)
    except ValueError:
        return text_of(raw)


def decoded_lines(raw: bytes, charset: str) -> list[str]:
    """Decode lines, but keep the tabs that they start with: those stand for empty labels."""
    lines = raw.removeprefix(codecs.BOM_UTF8).splitlines()
    return ["\t" * (len(line) - len(line.lstrip(b"\t"))) + decoded(line, charset) for line in lines]


def pair_of(line: str) -> tuple[str, str, str] | None:
    """Return a line's key, the mark after it, and its value."""
    match = _PAIR.fullmatch(line[:_LONGEST_PAIR])
    return (match[1], match[2], match[3]) if match else None
