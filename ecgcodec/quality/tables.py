"""A comparison in words and tables, for the terminal and for the report alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ecgcodec.quality.comparison import Comparison
from ecgcodec.quality.errors_by_lead import Stretch
from ecgcodec.quality.fidelity import ChangedBeat, Fidelity
from ecgcodec.quality.pictures import clock
from ecgcodec.recording import unit_factor

_MEASUREMENTS = {
    "rr": "RR",
    "p_onset": "P onset",
    "t_offset": "T end",
    "pr": "PR",
    "qrs": "QRS",
    "qt": "QT",
    "r_amplitude": "R amplitude",
    "st_level": "ST level",
}
_GRAVITY = {"lost": 0, "gained": 0, "moved": 1, "relabelled": 2}


@dataclass(frozen=True)
class Table:
    """Plain text in rows. The first column is a name, and the others are numbers or `words`."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: bool = False


def number(value: float | None) -> str:
    """Write three significant digits, and never an exponent for what is large."""
    if value is None:
        return "-"
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    return f"{value:.0f}" if abs(value) >= 100 else f"{round(value, 12) + 0.0:.3g}"


def shown_unit(unit: str) -> tuple[float, str]:
    """Return the factor and name of the unit that errors are shown in: microvolts for volts."""
    factor = unit_factor(unit, "uV")
    return (factor, "µV") if factor else (1.0, unit)


def amount(value: float, unit: str) -> str:
    """Write an error with its unit."""
    factor, name = shown_unit(unit)
    return f"{number(value * factor)} {name}".strip()


def summary(comparison: Comparison) -> list[str]:
    """Return the sentences that head a comparison."""
    lines = ["The samples are identical."] if comparison.identical else []
    if size := comparison.size:
        lines.append(
            f"{size.bytes:,} bytes: ratio {number(size.ratio)}, {number(size.bits_per_sample)} "
            f"bits per sample, {number(size.bits_per_second)} bits per second."
        )
    if comparison.history:
        lines.append(f"History: {'; '.join(map(str, comparison.history))}.")
    if any(step.kind == "filter" for step in comparison.history) and not comparison.identical:
        lines.append(
            "A bound is against the filtered signal. Against an unfiltered original, these errors "
            "include all that the filter removed."
        )
    return lines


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


def lead_tables(comparison: Comparison) -> list[Table]:
    """Return each lead's errors, and where they are worst."""

    def place(part: Stretch | None, unit: str) -> tuple[str, str]:
        return (clock(part.start_s), amount(part.rms, unit)) if part else ("-", "-")

    errors = [
        (
            lead.name,
            *map(number, (lead.prd, lead.prdn)),
            *(amount(value, lead.unit) for value in (lead.rms, lead.max_error)),
            *map(number, (lead.snr, lead.snrn)),
        )
        for lead in comparison.leads
    ]
    worst = [
        (lead.name, *place(lead.worst_ten_seconds, lead.unit), *place(lead.worst_beat, lead.unit))
        for lead in comparison.leads
    ]
    columns = "Lead", "PRD %", "PRDN %", "RMS", "Largest", "SNR dB", "SNRN dB"
    tables = [Table("Error by lead", columns, errors)]
    if any(lead.worst_ten_seconds for lead in comparison.leads):
        places = "Lead", "Ten seconds from", "RMS", "Beat from", "RMS"
        tables.append(Table("Where it is worst", places, worst))
    return tables


def fidelity_tables(fidelity: Fidelity) -> list[Table]:
    """Return what changed in beats, measurements and classes."""
    counts = fidelity.beats, fidelity.lost, fidelity.gained, fidelity.moved, fidelity.labels_changed
    shares = fidelity.beats_unchanged_percent, fidelity.labels_unchanged_percent
    beats = [*map(str, counts), *(f"{math.floor(share * 100) / 100:.2f}" for share in shares)]
    changes = [
        (
            f"{_MEASUREMENTS.get(change.name, change.name)}, {change.unit}",
            str(change.beats),
            *map(number, (change.median_shift, change.mean_absolute, change.largest)),
            str(change.one_sided),
        )
        for change in fidelity.changes
    ]
    classes = [(c.label, str(c.beats), number(c.rms_uv), number(c.prdn)) for c in fidelity.classes]
    tables = [
        Table(
            f"Beats on lead {fidelity.lead}",
            ("Beats", "Lost", "Gained", "Moved", "Relabelled", "Beats kept %", "Labels kept %"),
            [beats],
        ),
        Table(
            "Change in measurements",
            ("Measurement", "Beats", "Of the median", "Mean absolute", "Largest", "In one only"),
            changes,
        ),
        Table("Error by beat class", ("Class", "Beats", "RMS µV", "PRDN %"), classes),
    ]
    return tables if fidelity.beats else tables[:1]


def gravest(beats: Sequence[ChangedBeat], most: int) -> list[ChangedBeat]:
    """Return so many in order of time. A beat that came or went is the last to be left out."""
    chosen = sorted(beats, key=lambda beat: _GRAVITY[beat.what])[:most]
    return sorted(chosen, key=lambda beat: beat.time_s)


def changed_beats(fidelity: Fidelity, most: int) -> Table:
    """Return the beats that changed, or the gravest of them."""
    beats = fidelity.changed_beats
    part = f", the gravest {most} of {len(beats)}" if len(beats) > most else ""
    rows = [(clock(beat.time_s), beat.what, beat.detail) for beat in gravest(beats, most)]
    return Table(f"Beats that changed{part}", ("Time", "Change", "Detail"), rows, words=True)
