"""A series: the rows of a table that belong to the same signals.

Most tables are one series. One with a column that names the channel has a series for each name,
and one with lists in its cells has a series for each strip.
"""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field

from ecgcodec_builtin.formats.text.pages import Page, Pages
from ecgcodec_builtin.formats.text.profile import Profile


@dataclass(eq=False)
class Series:
    """Its pages are those of the table with `page_numbers`, without the rows of other series.

    `number` is None for all of a table. `first_rows` has an entry for each page, and one more.
    """

    pages: Pages
    profile: Profile
    number: int | None = None
    page_numbers: list[int] = field(default_factory=list)
    first_rows: list[int] = field(default_factory=lambda: [0])

    def __iter__(self) -> Iterator[Page]:
        return (self[index] for index in range(len(self.page_numbers)))

    def __getitem__(self, index: int) -> Page:
        page = self.pages[self.page_numbers[index]]
        return page if self.number is None else page.by_series[self.number]

    def holding(self, start: int, stop: int) -> range:
        """Return the indices of the pages with some rows."""
        first, last = (bisect_right(self.first_rows, row) for row in (start, stop - 1))
        return range(first - 1, last)


def whole_table(pages: Pages, profile: Profile) -> Series:
    return Series(pages, profile, None, list(range(len(pages.first_rows) - 1)), pages.first_rows)


def split_series(pages: Pages) -> list[Series]:
    """Return the series that have rows, by their number."""
    found: dict[int, Series] = {}
    for page_number, page in enumerate(pages):
        for number, part in page.by_series.items():
            if number not in found:
                found[number] = Series(pages, Profile(pages.dialect.columns), number)
            series = found[number]
            series.profile.add(part, len(series.page_numbers), pages.are_several)
            series.page_numbers.append(page_number)
            series.first_rows.append(series.profile.rows)
    return [found[number] for number in sorted(found)]
