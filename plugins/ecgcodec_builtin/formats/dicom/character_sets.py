"""Decode text by a Specific Character Set (PS3.3, C.12.1.1.2; PS3.5, section 6.1)."""

import re

from ecgcodec_builtin.formats.shared.fields import text_of

# The usual sets, which spare the import of pydicom and its tables.
_USUAL = {"ISO_IR 100": "latin-1", "ISO_IR 192": "utf-8", "ISO_IR 6": "ascii", "": "ascii"}
_ESCAPE = b"\x1b"
# After these, text with code extensions is in its first character set again.
_RESETS = set(b"\r\n\t\f")


def _codecs(character_set: str) -> list[str]:
    """Return Python's name for each declared set, or none if one is unknown."""
    if character_set in _USUAL:
        return [_USUAL[character_set]]
    from pydicom.charset import python_encoding

    terms = (re.sub(r"^ISO.IR.?", "ISO_IR ", t.strip().upper()) for t in character_set.split("\\"))
    names = [python_encoding.get(term, "") for term in terms]
    return names if all(names) else []


def is_known(character_set: str) -> bool:
    return bool(_codecs(character_set))


def decode(raw: bytes, character_set: str) -> str:
    """Return text without its padding. What breaks its set is read as UTF-8, or else Latin-1."""
    if (raw.isascii() and _ESCAPE not in raw) or not (names := _codecs(character_set)):
        return text_of(raw)
    try:
        if _ESCAPE not in raw:
            return raw.decode(names[0]).strip(" \0\t\r\n")
        from pydicom.charset import decode_bytes

        return decode_bytes(raw, names, _RESETS).strip(" \0\t\r\n")
    except ValueError:
        return text_of(raw)
