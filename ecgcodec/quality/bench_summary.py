"""Sum up a bench: a line for each codec and setting, what it ran on, and a rate-distortion plot."""

import platform
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import metadata
from itertools import cycle, product
from typing import TYPE_CHECKING, Any

from ecgcodec.quality.bench import Case, Measures, Row, mean_of
from ecgcodec.quality.peers import peer_versions
from ecgcodec.quality.tables import Table, number
from ecgcodec.registry import CodecPlugin

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A codec that stays further below its target than this is not compared at equal distortion.
_ON_TARGET = 0.95
MEASURES = {
    "prd": "PRD %",
    "prdn": "PRDN %",
    "rms": "RMS",
    "max_error": "Largest",
    "quality_score": "QS",
    "wedd": "WEDD %",
    "beats_kept": "Beats kept %",
    "labels_kept": "Labels kept %",
    "qrs_shift_ms": "QRS ms",
    "qt_shift_ms": "QT ms",
}
_AVERAGED = [name for name in MEASURES if name not in ("prdn", "max_error")]


@dataclass(frozen=True, kw_only=True)
class Summary(Measures):
    """One case over the `records` that it did not fail on. Times are nanoseconds a sample.

    Errors are means over the records, except `max_error`, which is the largest, and the shifts,
    which are means of magnitudes.
    """

    records: int
    failures: int
    bits_per_sample: float | None = None
    total_ratio: float | None = None
    mean_ratio: float | None = None
    median_ratio: float | None = None
    on_target: bool = True
    encode_ns: float | None = None
    decode_ns: float | None = None
    distribution: str | None = None
    bitstream_version: int | None = None
    weight_bytes: int = 0


def summarise(case: Case, rows: Sequence[Row]) -> Summary:
    """Sum up a case's rows."""
    codec = case.codec
    own = [row for row in rows if (row.codec, row.bound) == (case.label, case.setting)]
    good = [row for row in own if row.failure is None]
    summary = Summary(records=len(good), failures=len(own) - len(good), **case.columns)
    if isinstance(codec, CodecPlugin):
        summary = replace(
            summary,
            distribution=codec.distribution,
            bitstream_version=codec.version,
            weight_bytes=codec.weight_bytes,
        )
    if not good:
        return summary
    size, samples = sum(row.bytes or 0 for row in good), sum(row.samples for row in good)
    ratios = [row.declared_bits / (8 * (row.bytes or 1)) for row in good]
    prdn = statistics.fmean(row.prdn or 0 for row in good)
    means: dict[str, Any] = {
        name: mean_of(None if (value := getattr(row, name)) is None else abs(value) for row in good)
        for name in _AVERAGED
    }
    return replace(
        summary,
        **means,
        max_error=max(row.max_error or 0 for row in good),
        bytes=size,
        bits_per_sample=8 * size / samples,
        total_ratio=sum(row.declared_bits for row in good) / (8 * size),
        mean_ratio=statistics.fmean(ratios),
        median_ratio=statistics.median(ratios),
        prdn=prdn,
        on_target=prdn >= _ON_TARGET * (case.prdn or 0),
        encode_ns=1e9 * sum(row.encode_s or 0 for row in good) / samples,
        decode_ns=1e9 * sum(row.decode_s or 0 for row in good) / samples,
    )


def versions(summaries: Sequence[Summary]) -> dict[str, str]:
    """Return the versions of all that the figures depend on."""
    found = {"python": platform.python_version(), "platform": platform.platform()}
    packages = "ecgcodec", "numpy", "numba", *(s.distribution for s in summaries if s.distribution)
    for package in packages:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "unknown"
    return found | peer_versions()


def summary_tables(summaries: Sequence[Summary]) -> list[Table]:
    """Return a table for each setting, with the smallest files first."""
    by_title: dict[str, list[Summary]] = {}
    for s in sorted(
        summaries, key=lambda s: (s.bound is not None, bool(s.max_error) and not s.bound)
    ):
        own = "By the codecs' own options" if s.max_error else "Lossless"
        title = f"PRDN {s.target_prdn:g} %" if s.target_prdn else s.bound or own
        by_title.setdefault(title, []).append(s)
    tables = []
    for title, lines in by_title.items():
        lossy = any(s.max_error for s in lines)
        shown = [
            name for name in MEASURES if lossy and any(getattr(s, name) is not None for s in lines)
        ]
        rows = [
            (
                s.codec,
                *map(number, (s.bits_per_sample, s.total_ratio, s.mean_ratio, s.median_ratio)),
                *(_figure(s, name) + "*" * (name == "prdn" and not s.on_target) for name in shown),
                *map(number, (s.encode_ns, s.decode_ns)),
                f"{s.weight_bytes:,}",
                str(s.failures),
            )
            for s in sorted(lines, key=lambda s: (s.failures, s.bits_per_sample or 0))
        ]
        if not all(summary.on_target for summary in lines):
            title += " (* stayed well below it)"
        sizes, errors = ("Bits", "Ratio", "Mean", "Median"), [MEASURES[name] for name in shown]
        columns = "Codec", *sizes, *errors, "Encode ns", "Decode ns", "Weights B", "Failed"
        tables.append(Table(title, columns, rows))
    return tables


def _figure(measured: Measures, name: str) -> str:
    value = getattr(measured, name)
    return f"{value:.2f}" if value is not None and name.endswith("kept") else number(value)


def record_table(rows: Sequence[Row]) -> Table:
    """Return a line for each record, codec and setting."""
    shown = [name for name in MEASURES if any(getattr(row, name) is not None for row in rows)]
    lines = [
        (
            *(row.record, row.codec, row.bound or "-"),
            f"{row.bytes:,}" if row.bytes else "failed",
            number(row.ratio),
            *(_figure(row, name) for name in shown),
        )
        for row in rows
    ]
    headings = "Record", "Codec", "Bound", "Bytes", "Ratio", *(MEASURES[name] for name in shown)
    return Table("By record", headings, lines)


def rate_distortion(summaries: Sequence[Summary], measure: str = "prdn") -> "Figure":
    """Plot bits per sample against a measure, for the cases that failed on no record."""
    from matplotlib import colormaps, ticker
    from matplotlib.figure import Figure

    whole = [
        summary
        for summary in summaries
        if not summary.failures and getattr(summary, measure) is not None
    ]
    curves: dict[str, list[Summary]] = {}
    for summary in sorted(whole, key=lambda summary: -(summary.bits_per_sample or 0)):
        curves.setdefault(summary.codec, []).append(summary)
    figure = Figure(figsize=(9, max(5.5, 0.21 * len(curves))), layout="constrained")
    axes = figure.subplots()
    styles = cycle(product("os^D", [colormaps["tab10"](index) for index in range(10)]))
    for (name, points), (marker, ink) in zip(curves.items(), styles, strict=False):
        rates, errors = (
            [p.bits_per_sample or 0 for p in points],
            [getattr(p, measure) for p in points],
        )
        if not any(point.bound or point.max_error for point in points):
            axes.plot(
                errors, rates, marker, color=ink, fillstyle="none", label=f"{name} (lossless)"
            )
        else:
            axes.plot(errors, rates, marker=marker, markersize=4, color=ink, label=name)
    axes.set(
        xlabel=f"{MEASURES[measure]}{', counts' * (measure in ('rms', 'max_error'))}, as achieved",
        ylabel="Bits per sample, whole files",
        yscale="log",
    )
    axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(ticker.NullFormatter())
    axes.grid(color="#e4e4e4")
    if curves:
        for text in figure.legend(loc="outside right upper", fontsize=8).get_texts():
            text.set_parse_math(False)
    return figure
