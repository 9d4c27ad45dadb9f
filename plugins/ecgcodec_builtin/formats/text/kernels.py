"""Loops over the bytes of a table: find its numbers, take them out, and put them back.

Templates and styles are specified in spec/formats/text.md. Tables are (columns, rows).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit import kernel

Bytes = NDArray[np.uint8]
Table = NDArray[Any]

# What a cell holds. A clock's number is its seconds.
EMPTY, NUMBER, CLOCK, WORD = range(4)
# The marks in a template.
PRINT, SPELLED, ESCAPE, REPEAT, SKIP = range(5)
# The fields of a style. With LISTED, a value is an index into a list of ready tokens.
# With QUOTED, its mark is the separator too, so a cell without quotes gets a pair.
SCALE, PLACES, DIGITS, WIDTH, PLUS, LONG_MINUS, MARK, LISTED, FRESH, QUOTED = range(10)
STYLE_FIELDS = 10
LONGEST_TOKEN = 64

_SPACE, _TAB, _QUOTE, _APOSTROPHE, _COLON, _SEMICOLON, _BAR = b" \t\"':;|"
_ZERO, _PLUS, _MINUS, _POINT, _COMMA, _E = b"0+-.,e"
# Ten times this, and a digit, still fits 63 bits.
_FULL = 9 * 10**17

_inline = kernel(_nrt=False, forceinline=True)


@_inline
def _is_padding(byte: int) -> bool:
    return (byte <= _SPACE) | (byte == _QUOTE) | (byte == _APOSTROPHE)


@_inline
def _ends_cell(byte: int) -> bool:
    return _is_padding(byte) | (byte == _COMMA) | (byte == _SEMICOLON) | (byte == _BAR)


@_inline
def _number(text: Bytes, at: int, stop: int, group: int) -> tuple[int, int, int]:
    """Read a number. Return its end, or -1, and its value as mantissa * 10**exponent."""
    sign = 1
    if at < stop and (text[at] == _MINUS or text[at] == _PLUS):
        sign = -1 if text[at] == _MINUS else 1
        at += 1
    elif at + 2 < stop and text[at] == 0xE2 and text[at + 1] == 0x88 and text[at + 2] == 0x92:
        sign = -1
        at += 3
    mantissa, exponent, digits, zeros, fraction = 0, 0, 0, 0, False
    while at < stop:
        byte = int(text[at])
        digit = byte - _ZERO
        if 0 <= digit <= 9:
            digits += 1
            if not fraction:
                if mantissa < _FULL:
                    mantissa = 10 * mantissa + digit
                else:
                    exponent += 1
            else:
                # Zeros count only once another digit follows them.
                zeros += 1
                while digit and zeros and mantissa < _FULL:
                    zeros -= 1
                    mantissa = 10 * mantissa + (0 if zeros else digit)
                    exponent -= 1
        elif fraction or (byte != _POINT and byte != _COMMA):
            break
        elif byte != group:
            fraction = True
        elif not digits or at + 3 >= stop or not 0 <= int(text[at + 3]) - _ZERO <= 9:
            break
        at += 1
    if at + 1 < stop and text[at] | 32 == _E:
        negative = text[at + 1] == _MINUS
        at += 2 if negative or text[at + 1] == _PLUS else 1
        power, first = 0, at
        while at < stop and 0 <= int(text[at]) - _ZERO <= 9 and power < 1000:
            power = 10 * power + int(text[at]) - _ZERO
            at += 1
        exponent += -power if negative else power
        digits = digits if at > first else 0
    usable = digits > 0 and -280 < exponent < 280
    return at if usable else -1, sign * mantissa, exponent if mantissa else 0


@kernel(_nrt=False)
def scan(
    text: Bytes,
    newline: int,
    separator: int,
    group: int,
    states: Table,
    mantissas: Table,
    exponents: Table,
    begins: Table,
    ends: Table,
) -> int:
    """Fill the tables, which have a row for each line. Return how many cells lie beyond them.

    A word's mantissa is its first seven bytes in lower case.
    """
    columns, rows = states.shape
    size, at, surplus = len(text), 0, 0
    for row in range(rows):
        column, more = 0, True
        while more or column < columns:
            start = stop = at
            if more:
                if separator == _SPACE:
                    while at < size and text[at] <= _SPACE and text[at] != newline:
                        at += 1
                start, quoted = at, False
                while at < size and text[at] != newline:
                    byte = text[at]
                    if byte == _QUOTE:
                        quoted = not quoted
                    elif not quoted and (
                        byte == separator or (byte == _TAB and separator == _SPACE)
                    ):
                        break
                    at += 1
                stop, more = at, at < size and text[at] != newline
                at += more
            begin, end = start, stop
            while begin < end and _is_padding(text[begin]):
                begin += 1
            while begin < end and _is_padding(text[end - 1]):
                end -= 1
            state, mantissa, exponent = EMPTY, 0, 0
            if begin < end:
                state, first, colons = NUMBER, begin, 0
                after, mantissa, exponent = _number(text, begin, end, group)
                if after != end:
                    for place in range(begin + 1, end):
                        if text[place] == _COLON and colons < 2 and 48 <= text[place - 1] <= 57:
                            first, colons = place + 1, colons + 1
                    after, mantissa, exponent = _number(text, first, end, 0)
                    if colons and after >= 0 and text[first] >= _ZERO:
                        state, begin, end = CLOCK, first, after
                    else:
                        state, mantissa, exponent = WORD, 0, 0
                        for place in range(begin, min(end, begin + 7)):
                            mantissa = mantissa << 8 | int(text[place]) | 32
            elif stop - start == 2 and text[start] == _QUOTE and columns == 1:
                state = WORD
            if column < columns:
                states[column, row], mantissas[column, row] = state, mantissa
                exponents[column, row] = exponent
                begins[column, row], ends[column, row] = begin, end
            elif state == NUMBER:
                surplus += 1
            column += 1
        at = min(at + 1, size)
    return surplus


@_inline
def _spell(
    value: int, styles: Table, column: int, tokens: Bytes, bounds: Table, spelled: Bytes
) -> int:
    """Write a value at the end of `spelled`, and return where it starts."""
    at = LONGEST_TOKEN
    if styles[column, LISTED]:
        for place in range(bounds[value + 1] - 1, bounds[value] - 1, -1):
            at -= 1
            spelled[at] = tokens[place]
    else:
        rest, ten = np.uint64(abs(value)), np.uint64(10)
        scale, places = styles[column, SCALE], styles[column, PLACES]
        for _ in range(places - scale):
            at -= 1
            spelled[at] = _ZERO
        for place in range(scale, 0, -1):
            if rest % ten or place <= places or at < LONGEST_TOKEN:
                at -= 1
                spelled[at] = _ZERO + np.uint8(rest % ten)
            rest //= ten
        digits = styles[column, DIGITS]
        if at < LONGEST_TOKEN:
            at -= 1
            spelled[at] = styles[column, MARK]
        elif not digits:
            digits = 1
        while rest or digits > 0:
            at -= 1
            spelled[at] = _ZERO + np.uint8(rest % ten)
            rest //= ten
            digits -= 1
        if value < 0 and styles[column, LONG_MINUS]:
            at -= 3
            spelled[at], spelled[at + 1], spelled[at + 2] = 0xE2, 0x88, 0x92
        elif value < 0 or styles[column, PLUS]:
            at -= 1
            spelled[at] = _MINUS if value < 0 else _PLUS
    while LONGEST_TOKEN - at < styles[column, WIDTH]:
        at -= 1
        spelled[at] = _SPACE
    return at


@kernel(_nrt=False)
def subtract(
    text: Bytes,
    newline: int,
    values: Table,
    present: Table,
    begins: Table,
    ends: Table,
    styles: Table,
    tokens: Bytes,
    bounds: Table,
    spelled: Bytes,
    template: Bytes,
) -> int:
    """Write the template of a page and return its size, at most 2 bytes a byte and a cell."""
    columns, rows = values.shape
    at, out, line, last, last_size = 0, 0, 0, 0, -1
    column, row = 0, 0
    while True:
        begin = end = len(text)
        mark = SKIP
        if row < rows:
            begin, end = int(begins[column, row]), int(ends[column, row])
            if present[column, row]:
                first = _spell(int(values[column, row]), styles, column, tokens, bounds, spelled)
                start = end - (LONGEST_TOKEN - first)
                # Padding must not take in the separator, or a longer number would touch the last.
                same = at <= start <= begin and (
                    start == begin or start == 0 or _ends_cell(text[start - 1])
                )
                while same and first < LONGEST_TOKEN:
                    same = text[end - LONGEST_TOKEN + first] == spelled[first]
                    first += 1
                mark = PRINT if same or styles[column, FRESH] else SPELLED
                begin = start if same else begin
        while at < begin:
            byte = text[at]
            at += 1
            if byte <= SKIP:
                template[out], template[out + 1] = ESCAPE, byte + _ZERO
                out += 2
                continue
            template[out] = byte
            out += 1
            if byte == newline:
                matched = 0
                while matched < last_size == out - line:
                    if template[last + matched] != template[line + matched]:
                        break
                    matched += 1
                if matched == out - line:
                    template[line] = REPEAT
                    out = line + 1
                else:
                    last, last_size = line, out - line
                line = out
        if row == rows:
            return out
        template[out] = mark
        out += 1
        if mark == SPELLED:
            for place in range(begin, end):
                template[out] = text[place]
                out += 1
            template[out] = PRINT
            out += 1
        if mark != SKIP:
            at = end
        column += 1
        if column == columns:
            column, row = 0, row + 1


@_inline
def _in_quotes(text: Bytes, at: int) -> bool:
    """Tell whether a quote stands before the cell that starts at `at`, blanks aside."""
    while at > 0 and text[at - 1] == _SPACE:
        at -= 1
    return at > 0 and text[at - 1] == _QUOTE


@kernel(_nrt=False)
def render(
    template: Bytes,
    newline: int,
    values: Table,
    styles: Table,
    tokens: Bytes,
    bounds: Table,
    spelled: Bytes,
    text: Bytes,
) -> int:
    """Fill a template with values. Return the size of the text, or -1 if anything is amiss."""
    columns, rows = values.shape
    at, out, line, last, resume = 0, 0, 0, -1, -1
    column, row, spelling = 0, 0, False
    while at < len(template):
        byte = template[at]
        at += 1
        if out + LONGEST_TOKEN + 2 > len(text):
            return -1
        if byte > SKIP:
            if not (spelling and styles[column, FRESH]):
                text[out] = byte
                out += 1
            if byte == newline:
                if resume < 0:
                    last = line
                else:
                    at, resume = resume, -1
                line = at
        elif byte == ESCAPE:
            if at == len(template):
                return -1
            text[out] = template[at] & 15
            at, out = at + 1, out + 1
        elif byte == REPEAT:
            if last < 0 or at != line + 1 or resume >= 0:
                return -1
            at, resume = last, at
        elif row == rows:
            return -1
        elif byte == SPELLED:
            spelling = True
        else:
            if byte == PRINT and (not spelling or styles[column, FRESH]):
                first = _spell(int(values[column, row]), styles, column, tokens, bounds, spelled)
                bare = styles[column, QUOTED] != 0 and not _in_quotes(text, out)
                text[out] = _QUOTE
                out += bare
                for place in range(first, LONGEST_TOKEN):
                    text[out] = spelled[place]
                    out += 1
                text[out] = _QUOTE
                out += bare
            column, spelling = column + 1, False
            if column == columns:
                column, row = 0, row + 1
    return out if row == rows else -1
