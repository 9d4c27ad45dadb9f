"""Loops that find the numbers in the bytes of a table. Tables are (columns, rows).

A *plain* number is written as most are: a minus if it is below 0, digits without a zero in front,
and perhaps a mark and more digits. Its value and its count of places tell its every digit.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit import kernel
from ecgcodec.toolkit.entropy_kernels import inline_kernel

Bytes = NDArray[np.uint8]
Table = NDArray[Any]

# What a cell holds. A clock's number is its seconds.
EMPTY, NUMBER, CLOCK, WORD = range(4)
# In place of a count of places.
NOT_PLAIN = -1
# A number is its mantissa divided by DIVISORS[exponent + UNIT_EXPONENT].
UNIT_EXPONENT = 300
DIVISORS = 10.0 ** np.arange(UNIT_EXPONENT, -UNIT_EXPONENT - 1, -1)

_SPACE, _TAB, _RETURN, _QUOTE, _APOSTROPHE, _COLON = b" \t\r\"':"
_ZERO, _PLUS, _MINUS, _POINT, _COMMA, _E = b"0+-.,e"
# Ten times this, and a digit, still fits 63 bits.
_FULL = 9 * 10**17
_MOST_DIGITS = 18
# The largest prime below 2**53: times 257, it fits 63 bits.
_HASH_PRIME = 2**53 - 111
_TENS = 10 ** np.arange(_MOST_DIGITS + 1, dtype=np.int64)


@inline_kernel
def _byte(text: Bytes, at: int) -> int:
    return int(np.int64(text[np.uint64(at)]))


@inline_kernel
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _ZERO + 9


@inline_kernel
def _is_padding(byte: int) -> bool:
    return (byte <= _SPACE) | (byte == _QUOTE) | (byte == _APOSTROPHE)


@inline_kernel
def _plain_number(text: Bytes, at: int, point: int, comma: int) -> tuple[int, int, int, int]:
    """Read a plain number with either mark. Return its end, mantissa, exponent and places."""
    negative = _byte(text, at) == _MINUS
    at = first = at + negative
    mantissa, exponent, places = 0, 0, 0
    while _is_digit(_byte(text, at)):
        mantissa = 10 * mantissa + _byte(text, at) - _ZERO
        at += 1
    whole, byte = at - first, _byte(text, at)
    plain = (whole == 1) | ((whole > 1) & (_byte(text, first) != _ZERO))
    if (byte == point) | (byte == comma):
        at, running = at + 1, mantissa
        while _is_digit(_byte(text, at)):
            digit = _byte(text, at) - _ZERO
            running, at, places = 10 * running + digit, at + 1, places + 1
            if digit:
                mantissa, exponent = running, -places
        plain &= places > 0
    plain &= (whole + places <= _MOST_DIGITS) & ((mantissa != 0) | (not negative))
    mantissa, places = -mantissa if negative else mantissa, places if plain else NOT_PLAIN
    _ = text  # See `inline_kernel`.
    return at, mantissa, exponent, places


@inline_kernel
def _thin_mark(text: Bytes, at: int, stop: int) -> int:
    """Return the size of a no-break space, thin space or curled apostrophe at `at`, or 0."""
    if text[at] == 0xA0 or (at + 1 < stop and text[at] == 0xC2 and text[at + 1] == 0xA0):
        return 2 if text[at] == 0xC2 else 1
    is_punctuation = at + 2 < stop and text[at] == 0xE2 and text[at + 1] == 0x80
    return 3 if is_punctuation and np.int64(text[at + 2]) in (0x89, 0x99, 0xAF) else 0


@inline_kernel
def _three_digits(text: Bytes, at: int, stop: int) -> bool:
    end = at
    while end < stop and _is_digit(text[end]):
        end += 1
    return end == at + 3


@inline_kernel
def _number(text: Bytes, at: int, stop: int, group: int) -> tuple[int, int, int]:
    """Read a number. Return its end, or -1, and its value as mantissa * 10**exponent."""
    sign = 1
    # Hebrew and Arabic locales put a left-to-right mark before a sign.
    if at + 2 < stop and text[at] == 0xE2 and text[at + 1] == 0x80 and text[at + 2] == 0x8E:
        at += 3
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
        elif byte >= 0xA0 and digits and not fraction:
            size = _thin_mark(text, at, stop)
            if not size or not _three_digits(text, at + size, stop):
                break
            at += size - 1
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


@inline_kernel
def _cell_stop(text: Bytes, at: int, newline: int, separator: int) -> int:
    """Return where the separator after a cell is, or the end of its line."""
    quoted = False
    while _byte(text, at) != newline:
        byte = _byte(text, at)
        if byte == _QUOTE:
            quoted = not quoted
        elif not quoted and (byte == separator or (byte == _TAB and separator == _SPACE)):
            break
        at += 1
    _ = text
    return at


@inline_kernel
def _any_cell(text: Bytes, begin: int, end: int, group: int) -> tuple[int, int, int, int, int]:
    """Return a cell's state, mantissa and exponent, and where its token begins and ends."""
    while begin < end and _is_padding(text[begin]):
        begin += 1
    while begin < end and _is_padding(text[end - 1]):
        end -= 1
    if begin == end:
        return EMPTY, 0, 0, begin, end
    after, mantissa, exponent = _number(text, begin, end, group)
    if after == end:
        return NUMBER, mantissa, exponent, begin, end
    first, colons = begin, 0
    for place in range(begin + 1, end):
        if text[place] == _COLON and colons < 2 and _is_digit(text[place - 1]):
            first, colons = place + 1, colons + 1
    after, mantissa, exponent = _number(text, first, end, 0)
    if colons and after >= 0 and text[first] >= _ZERO:
        return CLOCK, mantissa, exponent, first, after
    letters = 0
    for place in range(begin, min(end, begin + 7)):
        letters = letters << 8 | int(text[place]) | 32
    return WORD, letters, 0, begin, end


@kernel
def scan(
    text: Bytes,
    newline: int,
    separator: int,
    group: int,
    states: Table,
    mantissas: Table,
    exponents: Table,
    places: Table,
    begins: Table,
    ends: Table,
) -> int:
    """Fill the tables, which have a row for each line. Return how many cells lie beyond them.

    Every line, the last too, ends with `newline`, so no loop can pass the end of the text.
    A word's mantissa is its first seven bytes in lower case.
    """
    columns, rows = states.shape
    at, extra_cells = 0, 0
    point = -1 if group == _POINT else _POINT
    comma = -1 if group == _COMMA or separator == _COMMA or newline == _COMMA else _COMMA
    for row in range(rows):
        column, more = 0, True
        while more or column < columns:
            state, mantissa, exponent, written, begin, end = EMPTY, 0, 0, NOT_PLAIN, at - 1, at - 1
            if more:
                if separator == _SPACE:
                    while _SPACE >= _byte(text, at) != newline:
                        at += 1
                start = begin = at
                end, mantissa, exponent, written = _plain_number(text, at, point, comma)
                byte = _byte(text, end)
                if byte in (separator, newline):
                    at, settled = end, True
                else:
                    at = _cell_stop(text, end, newline, separator)
                    settled = byte == _RETURN and at == end + 1
                if settled and written != NOT_PLAIN:
                    state = NUMBER
                elif at > start:
                    state, mantissa, exponent, begin, end = _any_cell(text, start, at, group)
                    written = NOT_PLAIN
                    # Alone on a line, a pair of quotes is a missing sample.
                    if state == EMPTY and columns == 1 and at - start == 2:
                        state = WORD if text[start] == _QUOTE else EMPTY
                more = _byte(text, at) != newline
                at += 1
            if column < columns:
                cell = np.uint64(column), np.uint64(row)
                states[cell], mantissas[cell], exponents[cell] = state, mantissa, exponent
                places[cell], begins[cell], ends[cell] = written, begin, end
            elif state == NUMBER:
                extra_cells += 1
            column += 1
    return extra_cells


@kernel
def accumulate(
    states: Table, mantissas: Table, exponents: Table, numbers: Table, scales: Table, peaks: Table
) -> None:
    """Add to each column's count of numbers, and raise its most decimals and its largest size."""
    for column in range(len(states)):
        count, finest, peak = 0, 0, 0.0
        for row in range(states.shape[1]):
            if NUMBER <= states[column, row] <= CLOCK:
                exponent = int(exponents[column, row])
                size = abs(mantissas[column, row]) / DIVISORS[np.uint64(exponent + UNIT_EXPONENT)]
                count, finest = count + 1, min(finest, exponent)
                if size > peak:
                    peak = size
        numbers[column] += count
        scales[column], peaks[column] = max(scales[column], -finest), max(peaks[column], peak)


@kernel
def track_steps(
    states: Table, mantissas: Table, exponents: Table, lasts: Table, steps: Table
) -> None:
    """Widen each column's least and greatest step from one number to the next.

    `lasts` has each column's number before these, or NaN. A clock's seconds wrap at a minute.
    """
    for column in range(len(states)):
        last, least, most = lasts[column], steps[column, 0], steps[column, 1]
        for row in range(states.shape[1]):
            if NUMBER <= states[column, row] <= CLOCK:
                divisor = DIVISORS[np.uint64(exponents[column, row] + UNIT_EXPONENT)]
                value = mantissas[column, row] / divisor
                step, last = value - last, value
                if states[column, row] == CLOCK and step < -30:
                    step += 60
                if step < least:
                    least = step
                if step > most:
                    most = step
        lasts[column], steps[column, 0], steps[column, 1] = last, least, most


@kernel
def hash_tokens(text: Bytes, begins: Table, ends: Table, column: int, hashes: Table) -> None:
    """Write a polynomial hash of each token in a column."""
    for row in range(len(hashes)):
        state = 0
        for place in range(begins[column, row], ends[column, row]):
            state = (state * 257 + _byte(text, place)) % _HASH_PRIME
        hashes[row] = state


@kernel
def rescale(
    states: Table,
    mantissas: Table,
    exponents: Table,
    column: int,
    scale: int,
    absent: int,
    integers: Table,
) -> None:
    """Write a column's numbers times 10**scale, and `absent` for its other cells."""
    for row in range(len(integers)):
        power = min(max(exponents[column, row] + scale, 0), _MOST_DIGITS)
        whole = mantissas[column, row] * _TENS[np.uint64(power)]
        integers[row] = whole if NUMBER <= states[column, row] <= CLOCK else absent
