"""`ecgcodec.bench`, and what it returns."""

import csv
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import TYPE_CHECKING, Any

from ecgcodec.errors import EcgCodecError, UsageError, located
from ecgcodec.progress import Progress, no_progress
from ecgcodec.quality.api import open_recording
from ecgcodec.quality.bench import Bench, Row, cases_of
from ecgcodec.quality.bench_summary import MEASURES, Summary, rate_distortion, summarise, versions
from ecgcodec.recording import Recording
from ecgcodec.recording.windows import Leads, Seconds, as_list

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Values = float | str | Sequence[float | str] | None
Source = Recording | str | os.PathLike[str]

_USUAL_PRDN = 5.0


@dataclass(frozen=True)
class BenchResult:
    """A `summary` line for each codec and bound, and in `records` one for each record too.

    `unread` has the error of each source that could not be read.
    """

    summary: Sequence[Summary]
    records: Sequence[Row]
    unread: Mapping[str, str]
    versions: Mapping[str, str]
    _inputs: Sequence[os.stat_result] = field(default=(), repr=False)

    def to_csv(self, *, records: bool = False) -> str:
        """Return the summary, or the line of each record."""
        text, lines = io.StringIO(), self.records if records else self.summary
        headings = [each.name for each in fields(Row if records else Summary)]
        headings.sort(key=lambda name: name != "record")
        writer = csv.DictWriter(text, headings, lineterminator="\n")
        writer.writeheader()
        writer.writerows(map(asdict, lines))
        return text.getvalue()

    def plot(self, measure: str = "prdn") -> "Figure":
        """Return a matplotlib figure of the rate against one of the summary's measures."""
        if measure not in MEASURES:
            raise UsageError(f"there is no measure {measure!r}; choose from: {', '.join(MEASURES)}")
        return rate_distortion(self.summary, measure)


def bench(
    sources: Source | Iterable[Source],
    codecs: Sequence[str] | None = None,
    *,
    prdn: Values = None,
    prd: Values = None,
    rms: Values = None,
    max_error: Values = None,
    ratio: Values = None,
    leads: Leads | None = None,
    start: Seconds | None = None,
    stop: Seconds | None = None,
    fidelity: bool = False,
    fs: float | None = None,
    format: str | None = None,
    format_options: Mapping[str, Any] | None = None,
    progress: Progress = no_progress,
) -> BenchResult:
    """Measure codecs on recordings or files, beside FLAC and zip.

    A codec is "name" or "name:key=value,key=value", and "auto" is the one that a bound chooses.
    Lossy codecs run at each value of each bound: by default at a PRDN of 5 %, and with `prdn=[]` by
    their own options. `fidelity` also compares beats, labels and intervals.
    """
    given: dict[str, Any] = {
        "prdn": prdn,
        "prd": prd,
        "rms": rms,
        "max_error": max_error,
        "ratio": ratio,
    }
    if all(values is None for values in given.values()):
        given["prdn"] = _USUAL_PRDN
    bounds = [
        (name, v) for name, values in given.items() if values is not None for v in as_list(values)
    ]
    runner = Bench(cases_of([codecs] if isinstance(codecs, str) else codecs, bounds), fidelity)
    listed = (
        [sources]
        if isinstance(sources, Recording | str | os.PathLike)
        else list(dict.fromkeys(sources))
    )
    rows, unread, inputs = list[Row](), {}, list[os.stat_result]()
    for source in listed:
        name = source.name if isinstance(source, Recording) else os.fspath(source)
        try:
            if not isinstance(recording := source, Recording):
                opened = open_recording(name, fs=fs, format=format, format_options=format_options)
                recording, inputs = opened.recording, [*inputs, *opened.files]
            with located(name):
                recording = recording if leads is None else recording.select(leads)
                recording = recording if start is stop is None else recording.window(start, stop)
            for row in runner.run(name, recording):
                rows.append(row)
                progress(len(rows) / len(runner.cases) / len(listed))
        except EcgCodecError as error:
            unread[name] = str(error)
    summary = [summarise(case, rows) for case in runner.cases] if rows else []
    return BenchResult(summary, rows, unread, versions(summary), inputs)
