"""Random names for the paths of a subset that is handed over, and the table that maps them."""

import csv
import io
import os
import posixpath
import secrets
from pathlib import Path

from ecgcodec.errors import OutputError, SourceError
from ecgcodec.storage.files import FileBlob
from ecgcodec.storage.folders import is_safe_name
from ecgcodec.storage.outputs import OWNER_ONLY, NewFile, StrPath

_HEADING = ["pseudonym", "path"]
_RANDOM_BYTES = 6


class Pseudonyms:
    """Each folder and record gets a name of its own, so the tree keeps its shape.

    A table that exists is kept and added to, so a later hand-over uses the same names.
    """

    def __init__(self, output: StrPath, table: StrPath | None) -> None:
        folder = Path(output).resolve()
        self.table = os.fspath(table or folder.with_name(f"{folder.name}.pseudonyms.csv"))
        if Path(self.table).resolve().is_relative_to(folder):
            raise OutputError(f"{self.table}: would be handed over with {output}; choose another")
        self._names = self._read() if os.path.lexists(self.table) else {}
        self._taken = set(self._names.values())

    def of(self, path: str) -> str:
        above = []
        while path and path not in self._names:
            above.append(path)
            path = posixpath.dirname(path)
        name = self._names.get(path, "")
        for path in reversed(above):
            while (
                fresh := posixpath.join(name, f"r{secrets.token_hex(_RANDOM_BYTES)}")
            ) in self._taken:
                pass
            name = self._names[path] = fresh
            self._taken.add(name)
        return name

    def gave(self, path: str) -> bool:
        """Tell whether a file that was written out is named from this table."""
        return path.startswith(tuple(self._taken))

    def save(self) -> None:
        text = io.StringIO()
        csv.writer(text).writerows(
            [_HEADING, *((name, path) for path, name in self._names.items())]
        )
        with NewFile(self.table, [OWNER_ONLY]) as output:
            output.write(text.getvalue().encode("utf-8", "surrogateescape"))
            output.commit(overwrite=True)

    def _read(self) -> dict[str, str]:
        text = FileBlob(self.table).read().decode("utf-8-sig", "surrogateescape")
        try:
            heading, *rows = filter(None, csv.reader(io.StringIO(text, newline="")))
            names = {path: name for name, path in rows}
            if (
                heading == _HEADING
                and len(set(names.values())) == len(rows)
                and all(map(is_safe_name, names.values()))
            ):
                return names
        except (ValueError, csv.Error):
            pass
        raise SourceError(f"{self.table}: is no table of pseudonyms; name another with --map")
