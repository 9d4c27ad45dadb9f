"""Loops that take the numbers out of a table's text, and put them back.

Templates and styles are specified in spec/formats/text.md. Tables are (columns, rows).
`inline_kernel` says why some kernels end by naming their arrays.
"""

import numpy as np

from ecgcodec.toolkit import kernel
from ecgcodec.toolkit.entropy_kernels import inline_kernel
from ecgcodec_builtin.formats.text.cell_kernels import Bytes, Table

# The marks in a template.
PRINT, SPELLED, ESCAPE, REPEAT, SKIP = range(5)
# The fields of a style. With LISTED, a value is an index into a list of ready tokens.
# With QUOTED, its mark is the separator too, so a cell without quotes gets a pair.
# With PLAIN, it writes only what `cell_kernels` calls plain numbers.
SCALE, PLACES, DIGITS, WIDTH, PLUS, LONG_MINUS, MARK, LISTED, LOSSY, QUOTED, PLAIN = range(11)
STYLE_FIELDS = 11
LONGEST_TOKEN = 64

_SPACE, _QUOTE, _APOSTROPHE, _SEMICOLON, _BAR = b" \"';|"
_ZERO, _PLUS, _MINUS, _COMMA = b"0+-,"
_TENS = 10 ** np.arange(20, dtype=np.uint64)


@inline_kernel
def _get(text: Bytes, at: int) -> int:
    return int(text[np.uint64(at)])


@inline_kernel
def _put(text: Bytes, at: int, byte: int) -> int:
    """Write a byte, and return the next place."""
    text[np.uint64(at)] = byte
    return at + 1


@inline_kernel
def _ends_cell(byte: int) -> bool:
    is_padding = (byte <= _SPACE) | (byte == _QUOTE) | (byte == _APOSTROPHE)
    return is_padding | (byte == _COMMA) | (byte == _SEMICOLON) | (byte == _BAR)


@inline_kernel
def _put_digits(text: Bytes, at: int, count: int, number: np.uint64) -> np.uint64:
    """Write the last `count` digits of a number, and return the others."""
    ten = np.uint64(10)
    for place in range(at + count - 1, at - 1, -1):
        _put(text, place, _ZERO + int(np.int64(number % ten)))
        number //= ten
    return number


@inline_kernel
def _format_decimal(value: int, styles: Table, column: np.uint64, text: Bytes, at: int) -> int:
    rest, ten = np.uint64(abs(value)), np.uint64(10)
    scale, places = styles[column, SCALE], styles[column, PLACES]
    while scale > places and not rest % ten:
        rest, scale = rest // ten, scale - 1
    digits = max(styles[column, DIGITS], int(not scale and not places))
    while digits + scale < len(_TENS) and rest >= _TENS[np.uint64(digits + scale)]:
        digits += 1
    if styles[column, LONG_MINUS] and value < 0:
        at = _put(text, _put(text, _put(text, at, 0xE2), 0x88), 0x92)
    else:
        # Without a branch on the sign, which no processor can predict.
        _put(text, at, _MINUS if value < 0 else _PLUS)
        at += (value < 0) | (styles[column, PLUS] != 0)
    end = at + digits
    if scale or places:
        end = _put(text, end, styles[column, MARK])
        rest = _put_digits(text, end, scale, rest)
        end += scale
        for _ in range(places - scale):
            end = _put(text, end, _ZERO)
    _put_digits(text, at, digits, rest)
    _ = styles, text
    return end


@inline_kernel
def _format(
    value: int, styles: Table, column: np.uint64, tokens: Bytes, bounds: Table, text: Bytes, at: int
) -> int:
    """Write a value at `at`, in at most LONGEST_TOKEN bytes. Return where it ends."""
    end = at
    if styles[column, LISTED]:
        for place in range(bounds[value], bounds[value + 1]):
            end = _put(text, end, _get(tokens, place))
    else:
        end = _format_decimal(value, styles, column, text, at)
    padding = styles[column, WIDTH] - (end - at)
    if padding > 0:
        end += padding
        for place in range(end - 1, at - 1, -1):
            _put(text, place, _get(text, place - padding) if place >= at + padding else _SPACE)
    _ = styles, tokens, bounds, text
    return end


@inline_kernel
def _is_in_style(
    text: Bytes, end: int, places: int, exponent: int, styles: Table, column: np.uint64
) -> bool:
    """Tell, without spelling it, that a plain number is written by a plain style."""
    fits = styles[column, PLAIN] != 0 and places == max(styles[column, PLACES], -exponent)
    fits = fits and (not places or _get(text, end - places - 1) == styles[column, MARK])
    _ = text, styles
    return fits


@inline_kernel
def _spelled_from(text: Bytes, at: int, begin: int, end: int, spelled: Bytes, size: int) -> int:
    """Return where, from `at` on, a token and its padding read as `spelled` does, or else -1."""
    start = end - size
    # Padding must not take in the separator, or a longer number would touch the last.
    fits = at <= start <= begin and (not 0 < start < begin or _ends_cell(_get(text, start - 1)))
    matched = 0
    while fits and matched < size and _get(text, start + matched) == _get(spelled, matched):
        matched += 1
    _ = text, spelled
    return start if fits and matched == size else -1


@inline_kernel
def _repeats(template: Bytes, last: int, last_size: int, line: int, size: int) -> bool:
    matched = 0
    while matched < last_size == size:
        if _get(template, last + matched) != _get(template, line + matched):
            break
        matched += 1
    _ = template
    return matched == size


@kernel
def extract(
    text: Bytes,
    newline: int,
    indices: Table,
    present: Table,
    exponents: Table,
    places: Table,
    begins: Table,
    ends: Table,
    values: Table,
    first_styles: Table,
    styles: Table,
    tokens: Bytes,
    bounds: Table,
    spelled: Bytes,
    template: Bytes,
) -> int:
    """Write the template of a page and return its size, at most 2 bytes a byte and a cell.

    `values` are those of the page's columns that `indices` lists.
    """
    columns, rows = values.shape
    at, out, line, last, last_size = 0, 0, 0, 0, -1
    column, row = 0, 0
    while True:
        begin = end = len(text)
        mark = SKIP
        if row < rows:
            own = np.uint64(first_styles[np.uint64(row)] + column)
            cell = np.uint64(indices[np.uint64(column)]), np.uint64(row)
            begin, end = int(begins[cell]), int(ends[cell])
            if _is_in_style(text, end, places[cell], exponents[cell], styles, own):
                mark = PRINT
            elif present[cell]:
                value = values[np.uint64(column), cell[1]]
                size = _format(value, styles, own, tokens, bounds, spelled, 0)
                start = _spelled_from(text, at, begin, end, spelled, size)
                mark = PRINT if start >= 0 or styles[own, LOSSY] else SPELLED
                begin = start if start >= 0 else begin
        while at < begin:
            byte = _get(text, at)
            at += 1
            if byte <= SKIP:
                out = _put(template, _put(template, out, ESCAPE), byte + _ZERO)
                continue
            out = _put(template, out, byte)
            if byte == newline:
                if _repeats(template, last, last_size, line, out - line):
                    out = _put(template, line, REPEAT)
                else:
                    last, last_size = line, out - line
                line = out
        if row == rows:
            return out
        out = _put(template, out, mark)
        if mark == SPELLED:
            for place in range(begin, end):
                out = _put(template, out, _get(text, place))
            out = _put(template, out, PRINT)
        if mark != SKIP:
            at = end
        column += 1
        if column == columns:
            column, row = 0, row + 1


@inline_kernel
def _in_quotes(text: Bytes, at: int) -> bool:
    """Tell whether a quote stands before the cell that starts at `at`, blanks aside."""
    while at > 0 and text[at - 1] == _SPACE:
        at -= 1
    quoted: bool = at > 0 and text[at - 1] == _QUOTE
    _ = text
    return quoted


@kernel
def render(
    template: Bytes,
    newline: int,
    values: Table,
    first_styles: Table,
    styles: Table,
    tokens: Bytes,
    bounds: Table,
    text: Bytes,
) -> int:
    """Fill a template with values. Return the size of the text, or -1 if anything is amiss."""
    columns, rows = values.shape
    at, out, line, last, resume = 0, 0, 0, -1, -1
    column, row, spelling = 0, 0, False
    while at < len(template):
        byte, own = _get(template, at), np.uint64(first_styles[np.uint64(row)] + column)
        at += 1
        if out + LONGEST_TOKEN + 2 > len(text):
            return -1
        if byte > SKIP:
            if not (spelling and styles[own, LOSSY]):
                out = _put(text, out, byte)
            if byte == newline:
                if resume < 0:
                    last = line
                else:
                    at, resume = resume, -1
                line = at
        elif byte == ESCAPE:
            if at == len(template):
                return -1
            at, out = at + 1, _put(text, out, template[at] & 15)
        elif byte == REPEAT:
            if last < 0 or at != line + 1 or resume >= 0:
                return -1
            at, resume = last, at
        elif row == rows:
            return -1
        elif byte == SPELLED:
            spelling = True
        else:
            if byte == PRINT and (not spelling or styles[own, LOSSY]):
                bare = styles[own, QUOTED] != 0 and not _in_quotes(text, out)
                if bare:
                    out = _put(text, out, _QUOTE)
                value = values[np.uint64(column), np.uint64(row)]
                out = _format(value, styles, own, tokens, bounds, text, out)
                if bare:
                    out = _put(text, out, _QUOTE)
            column, spelling = column + 1, False
            if column == columns:
                column, row = 0, row + 1
    return out if row == rows else -1
