"""How a column's integers are written as text (spec/formats/text.md, "Styles")."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgcodec.toolkit.grids import Grid
from ecgcodec.toolkit.templates.template import require
from ecgcodec_builtin.formats.text.cell_kernels import NOT_PLAIN, Bytes, Table
from ecgcodec_builtin.formats.text.pages import Page
from ecgcodec_builtin.formats.text.template_kernels import LONGEST_TOKEN, STYLE_FIELDS

_PARTS = re.compile(rb"([-+]|\xe2\x88\x92)?(\d*)([.,]?)(\d*)([eE]?)")
_SAMPLED_ROWS = 24
_MOST_PRECISION = 29
_LIMITS = {"scale": 18, "places": 20, "digits": 20, "width": 64}


@dataclass(frozen=True)
class Style:
    """Without a `pattern`, a decimal with `scale` digits after the mark. With one, a float."""

    scale: int = 0
    places: int = 0
    digits: int = 1
    width: int = 0
    plus: bool = False
    long_minus: bool = False
    mark: str = "."
    pattern: str = ""
    factor: float = 1.0
    divide: bool = True
    baseline: float = 0.0
    single: bool = False

    @property
    def grid(self) -> Grid:
        return Grid(self.factor, self.divide, self.baseline)

    def to_json(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value != _DEFAULTS[key]}

    @staticmethod
    def from_json(stored: dict[str, Any]) -> "Style":
        style = Style(**stored)
        for key, most in _LIMITS.items():
            number = getattr(style, key)
            require(type(number) is int and 0 <= number <= most, f"a style's {key} out of range")
        require(style.mark in (".", ","), "an unknown decimal mark")
        require(re.fullmatch(r"|shortest|\.[12]?\d[eEgf]", style.pattern), "an unknown pattern")
        return style

    def tokens(self, counts: NDArray[Any], exact: bool = False) -> list[bytes]:
        """Write counts by the pattern. With `exact`, one that it would round gets more digits."""
        values = self.grid.values(counts, np.float32 if self.single else np.float64)
        if self.pattern != "shortest":
            words = [format(value, self.pattern) for value in values.tolist()]
        elif self.single:
            words = _shortest_words(values)
        else:
            words = list(map(repr, values.tolist()))
        if exact:
            for place in np.flatnonzero(self.grid.counts(np.array(words, np.float64)) != counts):
                words[place] = self._in_full(counts[place : place + 1])
        if self.plus:
            words = [word if word[0] == "-" else f"+{word}" for word in words]
        joined = " ".join(words).replace(".", self.mark).encode()
        return joined.split()

    def _in_full(self, count: NDArray[Any]) -> str:
        value = float(self.grid.values(count)[0])
        if self.pattern != "shortest":
            for precision in range(int(self.pattern[1:-1]), _MOST_PRECISION + 1):
                word = format(value, f".{precision}{self.pattern[-1]}")
                if self.grid.counts(np.array([float(word)])) == count:
                    return word
        return repr(value)


def shortened(singles: NDArray[Any]) -> list[float]:
    """Return the values of 32-bit floats when they are written with the fewest digits."""
    with np.printoptions(legacy=False):
        return list(map(float, singles.astype(bytes).tolist()))


def _shortest_words(singles: NDArray[Any]) -> list[str]:
    with np.printoptions(legacy=False):
        words: list[str] = list(map(bytes.decode, singles.astype(bytes).tolist()))
    # Only for small and large values does numpy differ from Python in using an exponent.
    for place in np.flatnonzero((np.abs(singles) < 1e-3) | (np.abs(singles) > 1e5)):
        words[place] = repr(float(words[place]))
    return words


_DEFAULTS = asdict(Style())


class Formatting(NamedTuple):
    """The kernels' arguments: values, with indices in listed columns, and what formats them.

    `first_styles` has, for each row and one more, the place in `styles` of its first column's.
    """

    values: Table
    first_styles: Table
    styles: Table
    tokens: Bytes
    bounds: Table


def prepare(
    values: Table,
    rows_by_series: Iterable[Table | slice],
    styles: Sequence[Style],
    lossy: Sequence[bool],
    separator: str = "",
) -> Formatting:
    """List the tokens of columns with a pattern. `values` is changed in place.

    `styles` and `lossy` have an entry for each column of each series in `rows_by_series`, in turn.
    """
    tokens: list[bytes] = []
    first_styles = np.zeros(values.shape[1] + 1, np.int32)
    for series, rows in enumerate(rows_by_series):
        if series:
            first_styles[rows] = series * len(values)
        for number, column in enumerate(values, series * len(values)):
            if styles[number].pattern:
                counts, indices = _levels(column[rows])
                column[rows] = indices + len(tokens)
                tokens += styles[number].tokens(counts, exact=lossy[number])
    require(max(map(len, tokens), default=0) <= LONGEST_TOKEN, "too long a number")
    fields = [
        (
            s.scale,
            s.places,
            s.digits,
            s.width,
            s.plus,
            s.long_minus,
            ord(s.mark),
            bool(s.pattern),
            f,
            f and s.mark == separator,
            s.digits == 1 and not (s.width or s.plus or s.long_minus or s.pattern),
        )
        for s, f in zip(styles, lossy, strict=True)
    ]
    return Formatting(
        values,
        first_styles,
        np.array(fields, np.int64).reshape(-1, STYLE_FIELDS),
        np.frombuffer(b"".join(tokens), np.uint8),
        np.fromiter(accumulate(map(len, tokens), initial=0), np.int64),
    )


def _levels(row: Table) -> tuple[Table, Table]:
    """Return a row's distinct integers and each cell's index among them."""
    if not len(row) or int(row.max()) - int(low := row.min()) > 8 * len(row):
        return np.unique(row, return_inverse=True)
    # Counting is several times as fast as sorting.
    used = np.bincount(offsets := row - low) > 0
    return used.nonzero()[0] + low, (used.cumsum() - 1)[offsets]


def sampled_rows(page: Page, column: int) -> NDArray[np.intp]:
    """Return a few rows, spread over the page, where a column has a number."""
    rows = np.flatnonzero(page.present[column])
    return rows[:: len(rows) // _SAMPLED_ROWS | 1]


def guess_style(
    page: Page, column: int, style: Style, counts: Callable[[], Table], group: str
) -> Style:
    """Complete a style, given its scale or grid, the page's values and the thousands mark."""
    common = page.common_places[column]
    if common != NOT_PLAIN and not style.pattern and b" " not in page.text:
        if not style.scale and not common:
            return style
        return Style(style.scale, common, mark=_mark(page, column, page.token(column, 0), group))
    rows = sampled_rows(page, column)
    spans = page.spans(column, rows)
    tokens = [page.text[begin:end] for begin, end in spans]
    joined = b" " + b" ".join(tokens)
    style = replace(
        style,
        width=_width(page.text, spans),
        plus=b" +" in joined,
        long_minus=page.has_long_minus,
        mark=_mark(page, column, joined, group),
    )
    if not style.pattern and not re.search(rb"[.,eE]|[ +-]0\d", joined):
        return style
    parts = [match.groups() for token in tokens if (match := _PARTS.match(token))]
    places = Counter(len(part[3]) for part in parts)
    if style.pattern or 2 * sum(bool(part[4]) for part in parts) > len(parts):
        if not style.pattern:
            style = replace(style, scale=0, factor=10.0**style.scale)
        return _guess_pattern(style, tokens, counts()[rows], places.most_common(1)[0][0])
    # Only a zero at either end of a number shows how far it is padded.
    padded = [len(part[3]) for part in parts if part[3].endswith(b"0")]
    least = min(places) if len(places) == 1 or not padded else Counter(padded).most_common(1)[0][0]
    if len(places) > 1 and not padded:
        least = min(least, 1)
    filled = [len(part[1]) for part in parts if part[1][:1] in (b"0", b"")]
    digits = Counter(filled or [1]).most_common(1)[0][0]
    return replace(style, places=min(least, 20), digits=min(digits, 20))


def _mark(page: Page, column: int, sampled: bytes, group: str) -> str:
    if group:
        return "," if group == "." else "."
    # Whole numbers may be written without the mark, so look at a fraction too.
    sampled += page.token(column, int(page.exponents[column].argmin()))
    return "," if b"," in sampled and b"." not in sampled else "."


def _width(text: bytes, spans: list[tuple[int, int]]) -> int:
    """Return the width that numbers are padded to on the left, or 0."""
    if not any(text[begin - 1] == 32 for begin, _ in spans):
        return 0
    widths = []
    for begin, end in spans:
        before = text[max(begin - 40, 0) : begin]
        bare = before.rstrip(b" ")
        # Between two numbers, one blank is the separator.
        widths.append(end - begin + len(before) - len(bare) - bare[-1:].isdigit())
    width, uses = Counter(widths).most_common(1)[0]
    return width if 4 * uses > 3 * len(widths) and width <= LONGEST_TOKEN else 0


def _guess_pattern(style: Style, tokens: list[bytes], counts: NDArray[Any], places: int) -> Style:
    places = min(places, 25)
    patterns = ["shortest", ".17g", ".16g", ".15g", ".9g", ".6g"]
    patterns[:0] = [
        f".{places}{letter}" for letter in "eE" if all(letter.encode() in t for t in tokens)
    ]
    if style.grid.gain > 1e-15:  # Or else a large count would make too long a token.
        patterns.append(f".{places}f")
    grids = [style]
    if style.divide and (step := 1 / style.factor):
        grids.append(replace(style, factor=step, divide=False))
    grids += [replace(grid, single=True) for grid in grids if not style.single]
    best, most = style, -1
    for candidate in (replace(grid, pattern=pattern) for grid in grids for pattern in patterns):
        hits = sum(map(bytes.__eq__, candidate.tokens(counts), tokens))
        if hits > most:
            best, most = candidate, hits
        if hits == len(tokens):
            break
    return best
