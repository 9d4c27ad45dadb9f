"""Choose paths of an archive by patterns, in which * matches / too."""

import fnmatch
import glob
import posixpath
import re
from collections.abc import Sequence

from ecgcodec.archive.entries import Entry

_WILDCARD = re.compile(r"[*?[]")


class _Matcher:
    """Plain names are looked up, so that a list of thousands costs no more than one."""

    def __init__(self, patterns: Sequence[str]) -> None:
        self._plain = {pattern.rstrip("/"): pattern for pattern in patterns}
        self._wild = {
            pattern: re.compile(
                f"{fnmatch.translate(pattern)}|{fnmatch.translate(pattern.rstrip('/') + '/*')}"
            )
            for pattern in patterns
            if _WILDCARD.search(pattern)
        }
        self.as_names: set[str] = set()
        self.as_wildcards: set[str] = set()

    def hits(self, name: str) -> list[str]:
        """Return the patterns that match a path, or a folder above it."""
        wild = [pattern for pattern, expression in self._wild.items() if expression.match(name)]
        plain = []
        while name and self._plain:
            plain += [self._plain[name]] if name in self._plain else []
            name = name.rpartition("/")[0]
        if self._wild:
            self.as_names.update(plain)
            self.as_wildcards.update(pattern for pattern in wild if pattern not in plain)
        return wild + plain


class Patterns:
    """Without a pattern, everything matches that is not excluded."""

    def __init__(self, patterns: Sequence[str] = (), excluded: Sequence[str] = ()) -> None:
        self.given, self.excluded = tuple(patterns), tuple(excluded)
        self._wanted, self._unwanted = _Matcher(patterns), _Matcher(excluded)
        self._used: set[str] = set()

    def matches(self, *names: str) -> bool:
        """Tell whether one of the patterns that were given matches any name of one thing."""
        hits = [hit for name in names for hit in self._wanted.hits(name)]
        self._used.update(hits)
        return bool(hits)

    def take(self, *names: str) -> bool:
        wanted = not self.given or self.matches(*names)
        hits = [hit for name in names for hit in self._unwanted.hits(name)]
        self._used.update(hits)
        return wanted and not hits

    def narrowed(self, entry: Entry) -> Entry:
        """Return an entry with the files that are taken. A recording's name stands for them all."""
        first = entry.files[0].name
        own = (first, posixpath.splitext(first)[0]) if entry.format else ()
        return entry._replace(files=tuple(f for f in entry.files if self.take(f.name, *own)))

    def unused(self, archive: str) -> list[str]:
        """Return an error for each pattern that has matched nothing."""
        return [
            f"{archive}: no path matches {pattern!r}; * matches / too"
            for pattern in (*self.given, *self.excluded)
            if pattern not in self._used
        ]

    def ambiguous(self) -> list[str]:
        """Return an error for each name, such as ecg[1].edf, that has matched other paths too."""
        return [
            f"{pattern!r} is a path, and as a pattern it matches others; "
            f"write {glob.escape(pattern)!r} for that path alone"
            for pattern in sorted(self._wanted.as_names & self._wanted.as_wildcards)
        ]
