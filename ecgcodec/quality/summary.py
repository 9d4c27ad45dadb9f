"""The plain sentences that open a comparison."""

from collections.abc import Iterator
from dataclasses import fields

from ecgcodec.encode.bounds import Bounds
from ecgcodec.quality.comparison import Comparison
from ecgcodec.quality.fidelity import MOVED_MS, Fidelity
from ecgcodec.quality.paper import MM_PER_MV
from ecgcodec.quality.tables import MEASUREMENTS, amount, number
from ecgcodec.recording import unit_factor

AUTOMATIC = "Beats, waves and labels are read automatically, from both. They are no diagnosis."


def summary(comparison: Comparison) -> Iterator[str]:
    if comparison.identical:
        yield "The samples are identical."
    for step in comparison.history:
        if step.kind == "loss":
            codec = f" by {step.method}" * bool(step.method)
            yield f"It went through lossy compression{codec} {_bound(step.setting)}."
        else:
            yield f"It was {step}."
    if any(step.kind == "filter" for step in comparison.history) and not comparison.identical:
        yield (
            "A bound is against the filtered signal. Against an unfiltered original, these errors "
            "include all that the filter removed."
        )
    yield from _largest_errors(comparison)
    if comparison.fidelity and not comparison.identical:
        yield from _reading(comparison.fidelity)
    if size := comparison.size:
        yield (
            f"It takes {size.bytes:,} bytes: ratio {number(size.ratio)}, "
            f"{number(size.bits_per_sample)} bits per sample, "
            f"{number(size.bits_per_second)} bits per second."
        )


def _bound(setting: str) -> str:
    """A setting may be only a codec's own options, which promise nothing."""
    named = {word.partition("=")[0] for word in setting.split()}
    if named.intersection(field.name for field in fields(Bounds)):
        return f"under the bound {setting}"
    return f"without a bound ({setting})" if setting else "without a bound"


def _largest_errors(comparison: Comparison) -> Iterator[str]:
    erring = [(unit_factor(lead.unit, "mV"), lead) for lead in comparison.leads if lead.max_error]
    if volts := [(factor * lead.max_error, lead.name) for factor, lead in erring if factor]:
        millivolts, name = max(volts)
        yield (
            f"No sample is off by more than {amount(millivolts, 'mV')} (lead {name}), which is "
            f"{number(millivolts * MM_PER_MV)} mm on paper at {MM_PER_MV:g} mm/mV."
        )
    others = [f"{amount(x.max_error, x.unit)} in {x.name}" for factor, x in erring if not factor]
    if others:
        yield f"Of the signals that are not in volts, the largest error is {', '.join(others)}."


def _reading(fidelity: Fidelity) -> Iterator[str]:
    apart = fidelity.unreadable
    if readable := fidelity.beats - apart.beats:
        beats = f"{readable:,} readable beats on lead {fidelity.lead}"
        if fidelity.lost or fidelity.gained or fidelity.moved:
            yield (
                f"Of the {beats}, {fidelity.lost:,} were lost and {fidelity.moved:,} moved by more "
                f"than {MOVED_MS:g} ms; {fidelity.gained:,} were gained."
            )
        else:
            yield f"All {beats} are found in the same places, and no others."
        changed = fidelity.labels_changed
        yield f"Their labels are the same{f', except for {changed:,}' * bool(changed)}."
    else:
        yield f"Lead {fidelity.lead} has no readable beats; {fidelity.gained:,} were gained."
    shown = [c for c in fidelity.changes if c.name in ("pr", "qrs", "qt", "st_level") and c.beats]
    for words, field in (("The median beat", "median_absolute"), ("95 % of beats", "p95")):
        parts = [f"{MEASUREMENTS[c.name]} {number(getattr(c, field))} {c.unit}" for c in shown]
        if parts:
            verb = "change by no more than" if field == "p95" else "changes by"
            yield f"{words} {verb}: {', '.join(parts)}."
    if apart.beats:
        yield (
            f"Artefact makes {apart.beats:,} beats unreadable in the original. They are counted "
            f"apart: {apart.lost:,} lost, {apart.gained:,} gained, {apart.moved:,} moved and "
            f"{apart.labels_changed:,} relabelled."
        )
    yield AUTOMATIC


def warnings(comparison: Comparison) -> list[str]:
    """Return what the error measures leave out."""
    lines = [
        f"Lead {lead.name} has {lead.mismatched:,} samples that are valid in only one recording."
        for lead in comparison.leads
        if lead.mismatched
    ]
    if comparison.unmatched:
        lines.append(f"In only one recording, so not compared: {', '.join(comparison.unmatched)}.")
    return lines
