"""Export an archive's recordings in another format, and perhaps without what identifies them."""

import os
import posixpath
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ecgcodec.archive.catalog.catalog import Catalog
from ecgcodec.archive.catalog.records import record_name
from ecgcodec.archive.entries import Entry
from ecgcodec.archive.members import source_file
from ecgcodec.archive.restoring.pseudonyms import Pseudonyms
from ecgcodec.archive.selection import Selection
from ecgcodec.archive.store import Store
from ecgcodec.encode.strip import strip
from ecgcodec.recording import Recording
from ecgcodec.sources.formats import envelope_notes, with_notes
from ecgcodec.storage.names import name_of


class Export(NamedTuple):
    """An entry, and the new path without a suffix of each of its records: a stack has several."""

    entry: Entry
    stems: Sequence[str]


def plan_exports(
    catalog: Catalog, chosen: Selection, pseudonyms: Pseudonyms | None
) -> list[list[Export]]:
    """Return the exports of each shard. The table of pseudonyms is saved before any is written."""
    plans, taken = [], set[str]()
    for entries in filter(None, chosen.recordings()):
        facts, plan = catalog.facts(entries[0].shard), []
        for entry in entries:
            path, known = entry.files[0].path, facts.get(entry.offset)
            parts: Sequence[int | None] = range(known.parts) if known and known.parts else [None]
            if pseudonyms:
                stems = [pseudonyms.of(record_name(path, part)) for part in parts]
            else:
                stem, suffix = posixpath.splitext(name_of(path))
                while stem.casefold() in taken:  # NAME.hea and NAME.xml would become one NAME.edf.
                    stem += f"_{suffix[1:]}"
                taken.add(stem.casefold())
                stems = [record_name(os.fsencode(stem), part) for part in parts]
            plan.append(Export(entry, stems))
        plans.append(sorted(plan, key=lambda export: export.stems[0]))
    if pseudonyms:
        pseudonyms.save()
    return plans


def recordings_of(store: Store, export: Export, stripped: bool) -> Iterator[tuple[str, Recording]]:
    """Yield each record's new path, and the record with only the entry's own files behind it."""
    stored, entry = store.member(export.entry), export.entry
    stored.container.check()
    names = {source_file(stored, entry, file).name for file in entry.files}
    whole = stored.bare
    if (envelope := stored.recording.envelope) and len(names) < len(envelope.files):
        kept = replace(envelope, files=tuple(f for f in envelope.files if f.name in names))
        whole = with_notes(whole, partial(envelope_notes, kept))
    for number, stem in enumerate(export.stems):
        recording = whole.record(number) if len(export.stems) == whole.record_count else whole
        yield stem, strip(recording) if stripped else recording
