"""Sum up a bench: a line for each codec and setting, what it ran on, and a rate-distortion plot."""

import platform
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import metadata
from itertools import cycle, product
from typing import TYPE_CHECKING

from ecgcodec.quality.bench import Entrant, Row
from ecgcodec.quality.peers import peer_versions
from ecgcodec.quality.tables import Table, number
from ecgcodec.registry import CodecPlugin

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A codec that stays further below its target than this is not compared at equal distortion.
_ON_TARGET = 0.95


@dataclass(frozen=True)
class Summary:
    """One entrant over the `records` that it did not fail on. Times are nanoseconds a sample."""

    codec: str
    target_prdn: float | None
    records: int
    failures: int
    distribution: str | None = None
    bitstream_version: int | None = None
    weight_bytes: int = 0
    bytes: int | None = None
    bits_per_sample: float | None = None
    total_ratio: float | None = None
    mean_ratio: float | None = None
    median_ratio: float | None = None
    prdn: float | None = None
    on_target: bool = True
    encode_ns: float | None = None
    decode_ns: float | None = None


def summarise(entrant: Entrant, rows: Sequence[Row]) -> Summary:
    """Sum up an entrant's rows."""
    codec = entrant.codec
    own = [row for row in rows if (row.codec, row.target_prdn) == (codec.name, entrant.prdn)]
    good = [row for row in own if row.failure is None]
    summary = Summary(codec.name, entrant.prdn, len(good), len(own) - len(good))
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
    return replace(
        summary,
        bytes=size,
        bits_per_sample=8 * size / samples,
        total_ratio=sum(row.declared_bits for row in good) / (8 * size),
        mean_ratio=statistics.fmean(ratios),
        median_ratio=statistics.median(ratios),
        prdn=prdn,
        on_target=prdn >= _ON_TARGET * (entrant.prdn or 0),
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
    tables = []
    for target in dict.fromkeys(summary.target_prdn for summary in summaries):
        lines = [summary for summary in summaries if summary.target_prdn == target]
        rows = [
            (
                s.codec,
                *map(number, (s.bits_per_sample, s.total_ratio, s.mean_ratio, s.median_ratio)),
                number(s.prdn) + "*" * (not s.on_target),
                *map(number, (s.encode_ns, s.decode_ns)),
                f"{s.weight_bytes:,}",
                str(s.failures),
            )
            for s in sorted(lines, key=lambda s: (s.failures, s.bits_per_sample or 0))
        ]
        title = "Lossless" if target is None else f"PRDN {target:g} %"
        if not all(summary.on_target for summary in lines):
            title += " (* stayed well below it)"
        sizes = "Bits", "Ratio", "Mean", "Median"
        columns = "Codec", *sizes, "PRDN %", "Encode ns", "Decode ns", "Weights B", "Failed"
        tables.append(Table(title, columns, rows))
    return tables


def record_table(rows: Sequence[Row]) -> Table:
    """Return a line for each record, codec and setting."""
    lines = [
        (
            row.record,
            row.codec,
            number(row.target_prdn),
            number(row.prdn),
            f"{row.bytes:,}" if row.bytes else "failed",
            number(row.declared_bits / (8 * row.bytes) if row.bytes else None),
        )
        for row in rows
    ]
    return Table("By record", ("Record", "Codec", "Target %", "PRDN %", "Bytes", "Ratio"), lines)


def rate_distortion(summaries: Sequence[Summary]) -> "Figure":
    """Plot bits per sample against achieved PRDN, for the entrants that failed on no record."""
    from matplotlib import colormaps, ticker
    from matplotlib.figure import Figure

    whole = [summary for summary in summaries if summary.records and not summary.failures]
    curves: dict[str, list[Summary]] = {}
    for summary in sorted(whole, key=lambda summary: -(summary.bits_per_sample or 0)):
        curves.setdefault(summary.codec, []).append(summary)
    figure = Figure(figsize=(9, max(5.5, 0.21 * len(curves))), layout="constrained")
    axes = figure.subplots()
    styles = cycle(product("os^D", [colormaps["tab10"](index) for index in range(10)]))
    for (name, points), (marker, ink) in zip(curves.items(), styles, strict=False):
        points.sort(key=lambda point: point.prdn or 0)
        rates, prdns = [p.bits_per_sample or 0 for p in points], [p.prdn or 0 for p in points]
        if points[0].target_prdn is None:
            axes.plot(prdns, rates, marker, color=ink, fillstyle="none", label=f"{name} (lossless)")
        else:
            axes.plot(prdns, rates, marker=marker, markersize=4, color=ink, label=name)
    axes.set(xlabel="PRDN achieved, %", ylabel="Bits per sample, whole files", yscale="log")
    axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(ticker.NullFormatter())
    axes.grid(color="#e4e4e4")
    if curves:
        for text in figure.legend(loc="outside right upper", fontsize=8).get_texts():
            text.set_parse_math(False)
    return figure
