"""What one pass over the pages of a table finds in each column."""

import re
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from ecgcodec_builtin.formats.shared.fields import text_of
from ecgcodec_builtin.formats.shared.lazy import lazy_property
from ecgcodec_builtin.formats.text.cell_kernels import CLOCK, WORD, accumulate, track_steps
from ecgcodec_builtin.formats.text.pages import Page, Pages

_REMARK = re.compile(rb"#(?<=[\t,; ]#)(?:\*|\d+) [^\r\n]*")
_DATE = re.compile(rb"\[?\d+[-/.]\d+[-/.]\d+\]?")


class Profile:
    """Arrays have an entry for each column.

    They count its numbers and other words, and hold its most decimals and largest size. `steps`
    are the least and greatest change between rows, and are kept only for several pages.
    `remarks` are the texts after a # at the end of rows, by row.
    """

    def __init__(self, columns: int) -> None:
        self.numbers, self.clocks, self.words, self.scales = np.zeros((4, columns), np.int64)
        self.peaks, self._lasts = np.zeros(columns), np.full(columns, np.nan)
        self.steps: NDArray[np.float64] | None = None
        self.rows = self.blanks = self.first_blank = 0
        self.first_page: Page | None = None
        self.first_pages: dict[int, int] = {}
        self.remarks: dict[int, bytes] = {}
        self.problems: list[str] = []

    @lazy_property
    def numeric(self) -> list[int]:
        """The columns that hold mostly numbers."""
        return list((self.numbers > self.words).nonzero()[0].tolist())

    @property
    def textual(self) -> list[int]:
        """The columns that hold mostly words."""
        return list((self.words > self.numbers).nonzero()[0].tolist())

    def add(self, page: Page, number: int, with_steps: bool) -> None:
        if not len(page.lines):
            # Times may start again below a heading.
            self._lasts[:] = np.nan
            return
        cells = page.states, page.mantissas, page.exponents
        accumulate(*cells, self.numbers, self.scales, self.peaks)
        self.first_page = self.first_page or page
        self.rows += len(page.lines)
        if (highest := page.states.max()) == WORD:
            self.words += np.count_nonzero(page.malformed, axis=1)
        if highest >= CLOCK:
            firsts = page.states[np.arange(len(self.clocks)), page.present.argmax(axis=1)]
            self.clocks += firsts == CLOCK
        for column in self.numbers.nonzero()[0].tolist():
            self.first_pages.setdefault(column, number)
        if with_steps:
            if self.steps is None:
                self.steps = np.tile([np.inf, -np.inf], (len(self.peaks), 1))
            track_steps(*cells, self._lasts, self.steps)


def _remarks(page: Page) -> Iterator[tuple[int, bytes]]:
    """Yield the row and text of each comment as LabChart writes it: "#* text", or "#2 text"."""
    for match in _REMARK.finditer(page.text):
        row = int(np.searchsorted(page.begins[0], match.start())) - 1
        if row >= 0 and not re.search(rb"[\r\n]", page.text[page.begins[0, row] : match.start()]):
            yield row, match[0]


def profile_table(pages: Pages, line: int, check: Callable[[Page], None] | None = None) -> Profile:
    """Read all pages, the first of which starts at `line`. `check` sees each, and may raise."""
    profile = Profile(pages.dialect.columns)
    skipped, extra_cells, first_skipped = 0, 0, 0
    first_words: dict[int, tuple[int, bytes]] = {}
    for number, page in enumerate(pages):
        if check:
            check(page)
        if b"#" in page.text:
            profile.remarks.update((profile.rows + row, text) for row, text in _remarks(page))
        profile.add(page, number, pages.are_several)
        for column in profile.words.nonzero()[0].tolist():
            if column not in first_words:
                row = int(page.malformed[column].argmax())
                first_words[column] = line + page.lines[row], page.token(column, row)[:40]
        if len(page.blanks):
            profile.first_blank = profile.first_blank or line + int(page.blanks[0])
            profile.blanks += len(page.blanks)
        if len(page.skipped) and not skipped:
            first_skipped = line + page.skipped[0]
        skipped, extra_cells = skipped + len(page.skipped), extra_cells + page.extra_cells
        line += page.line_count
    report = profile.problems.append
    if skipped:
        report(f"lines that are no rows are skipped: {skipped}, from line {first_skipped}")
    if extra_cells:
        report(f"{extra_cells} numbers beyond column {len(profile.peaks)} are kept but not read")
    for column, (place, word) in first_words.items():
        example = f"such as {text_of(word)!r} in line {place}"
        if column in profile.numeric:
            report(f"column {column + 1} has cells, {example}, that are read as missing")
        elif profile.numbers[column] or (re.match(rb"[-+]?\d", word) and not _DATE.fullmatch(word)):
            report(f"column {column + 1} is text, {example}, and is kept but not read")
    return profile
