"""What an archive holds, a row a record, from its catalog alone."""

import posixpath
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ecgcodec.archive.catalog.catalog import Catalog
from ecgcodec.archive.catalog.draft import checked_catalog
from ecgcodec.archive.catalog.records import record_name
from ecgcodec.archive.entries import Kind
from ecgcodec.archive.erasures import parse_erasure
from ecgcodec.archive.facts import SEPARATOR, Facts
from ecgcodec.archive.patterns import Patterns
from ecgcodec.archive.runners import Runner
from ecgcodec.archive.store import PARITY_SUFFIX, SHARDS_A_RUN, Store
from ecgcodec.errors import warn
from ecgcodec.storage.names import name_of

Row = dict[str, Any]

COLUMNS = [
    *("path", "format", "leads", "lead_names", "fs", "duration"),
    *("source_bytes", "stored_bytes", "lossy", "loss", "age", "sex"),
]
IDENTIFYING = ["patient_id", "patient_name", "birth_date", "start_time"]
FILE_COLUMNS = ["path", "kind", "bytes", "lossy", "sha256"]

_UNKNOWN = Facts._make([None] * len(Facts._fields))


@dataclass(frozen=True)
class Filter:
    """A record is listed if all that is given holds."""

    patterns: Patterns = field(default_factory=Patterns)
    format: str | None = None
    fs: float | None = None
    leads: int | None = None
    min_duration: float | None = None
    patient: str | None = None

    def passes(self, format: str, facts: Facts) -> bool:
        return (
            self.format in (None, format)
            and (self.fs is None or abs((facts.fs or 0) - self.fs) <= 1e-6 * self.fs)
            and self.leads in (None, facts.leads)
            and (self.min_duration is None or (facts.duration or 0) >= self.min_duration - 1e-9)
            and self.patient in (None, facts.patient_id)
        )


@contextmanager
def opened(store: Store, runner: Runner, facts: bool = True) -> Iterator[Catalog]:
    """Yield the catalog to list from, and warn of whatever makes the list doubtful or slow."""
    with checked_catalog(store, faults := list[str](), runner, facts=facts) as catalog:
        if catalog.path != store.catalog_path and not faults:
            warn(
                f"{store.name}: is of release 1.0, so listing it is slow until "
                "`ecgcodec archive repair` has run"
            )
        for message in faults + [f"{mark}: records may be missing" for mark in store.unfinished()]:
            warn(message)
        yield catalog


def records(catalog: Catalog, chosen: Filter, identifying: bool) -> Iterator[Row]:
    """A record of a stack has its share of the stack's bytes."""
    for path, part, format, lossy, source_bytes, stored_bytes, known in catalog.described():
        facts, name = known or _UNKNOWN, record_name(path, part)
        stem = posixpath.splitext(name_of(path))[0]
        if chosen.patterns.take(name, stem) and chosen.passes(format, facts):
            names = facts.lead_names.split(SEPARATOR) if facts.leads else []
            sizes = (size // (facts.parts or 1) for size in (source_bytes, stored_bytes))
            values = name, format, facts.leads, names, facts.fs, facts.duration, *sizes, lossy
            row = dict(zip(COLUMNS, (*values, facts.loss, facts.age, facts.sex), strict=True))
            yield row | {key: getattr(facts, key) for key in IDENTIFYING} if identifying else row


def files(catalog: Catalog, patterns: Patterns) -> Iterator[Row]:
    for info, lossy in catalog.latest_files():
        if info.kind != Kind.FOLDER and patterns.take(info.name):
            digest = None if info.kind == Kind.LINK else info.digest.hex()
            values = info.name, Kind(info.kind).name.lower(), info.size, lossy, digest
            yield dict(zip(FILE_COLUMNS, values, strict=True))


def overview(store: Store, catalog: Catalog) -> Row:
    """Sum an archive up."""
    counts: dict[str, Counter[Any]] = {key: Counter() for key in ("format", "leads", "fs")}
    seconds, lossy, patients = 0.0, 0, set()
    for row in records(catalog, Filter(), identifying=True):
        seconds, lossy = seconds + (row["duration"] or 0), lossy + row["lossy"]
        patients.add(row["patient_id"])
        for key, counter in counts.items():
            counter[f"{row[key]:g}" if isinstance(row[key], float) else str(row[key])] += 1
    kinds, shards = Counter(info.kind for info, _ in catalog.latest_files()), catalog.shards()
    protected = set(store.shard_numbers(PARITY_SUFFIX)) if store.shard_numbers() else None
    return {
        "file": store.name,
        "records": counts["format"].total(),
        "patients": len(patients - {None}),
        "duration": seconds,
        "lossless": not any(lossy for *_, lossy in catalog.format_totals()),
        "lossy_records": lossy,
        "files": kinds[Kind.FILE],
        "lost_files": kinds[Kind.LOST],
        "erased_files": sum(parse_erasure(body).files for body in catalog.erasures()),
        "source_bytes": catalog.latest_bytes(),
        "bytes": sum(shards.values()) + catalog.path.stat().st_size,
        "runs": len({number // SHARDS_A_RUN for number in shards}),
        "shards": len(shards),
        "shards_with_parity": None if protected is None else len(protected & shards.keys()),
        "formats": dict(counts["format"].most_common()),
        "leads": dict(counts["leads"].most_common()),
        "rates": dict(counts["fs"].most_common()),
    }
