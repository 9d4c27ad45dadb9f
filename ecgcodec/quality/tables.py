"""A comparison in words and tables, for the terminal and for the report alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ecgcodec.quality.comparison import Comparison
from ecgcodec.quality.errors_by_lead import Stretch
from ecgcodec.quality.fidelity import MOVED_MS, Change, ChangedBeat, Fidelity
from ecgcodec.quality.pictures import Times
from ecgcodec.recording import unit_factor

MEASUREMENTS = {
    "rr": "RR",
    "p_onset": "P onset",
    "t_offset": "T end",
    "pr": "PR",
    "qrs": "QRS",
    "qt": "QT",
    "r_amplitude": "R amplitude",
    "st_level": "ST level",
}
_ERROR_NOTE = (
    "RMS is the root mean square of the error, and Largest its greatest size. PRD is the RMS error "
    "in percent of the stored values, and PRDN of those less their mean. SNR and SNRN are the same "
    "two in decibels."
)
_SEVERITY = {"lost": 0, "gained": 0, "moved": 1, "relabelled": 2}


@dataclass(frozen=True)
class Table:
    """Plain text in rows. The first column is a name, and the others are numbers or `words`.

    `note` explains the headings.
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: bool = False
    note: str = ""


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


def lead_tables(comparison: Comparison, times: Times) -> list[Table]:
    """Return each lead's errors, and where they are worst."""

    def place(part: Stretch | None, unit: str) -> tuple[str, str]:
        return (times(part.start_s), amount(part.rms, unit)) if part else ("-", "-")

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
    tables = [Table("Error by lead", columns, errors, note=_ERROR_NOTE)]
    if any(lead.worst_ten_seconds for lead in comparison.leads):
        places = "Lead", "Ten seconds from", "RMS", "Beat from", "RMS"
        tables.append(Table("Where it is worst", places, worst, note=f"Times are {times.meaning}."))
    return tables


def fidelity_tables(fidelity: Fidelity) -> list[Table]:
    """Return what changed in beats, measurements and classes."""
    apart = fidelity.unreadable
    beats = [
        (name, *map(str, (count, each.lost, each.gained, each.moved, each.labels_changed)))
        for name, count, each in (
            ("Readable", fidelity.beats - apart.beats, fidelity),
            ("Unreadable", apart.beats, apart),
        )
    ]
    classes = [(c.label, str(c.beats), number(c.rms_uv), number(c.prdn)) for c in fidelity.classes]
    tables = [
        Table(
            f"Beats on lead {fidelity.lead}",
            ("In the original", "Beats", "Lost", "Gained", "Moved", "Relabelled"),
            beats,
            note="A beat is unreadable if neither it nor most of those around it are like any of "
            f"their neighbours. It has moved if its R peak is over {MOVED_MS:g} ms away.",
        ),
        _measurements("Change in measurements", fidelity.changes),
        *[_measurements("Change in the unreadable beats", apart.changes)] * bool(apart.beats),
        Table(
            "Error by beat class",
            ("Class", "Beats", "RMS µV", "PRDN %"),
            classes,
            note="N is normal, S supraventricular, V ventricular, F fusion, and Q paced or unsure.",
        ),
    ]
    return tables if fidelity.beats else tables[:1]


def _measurements(title: str, changes: Sequence[Change]) -> Table:
    rows = [
        (
            f"{MEASUREMENTS.get(change.name, change.name)}, {change.unit}",
            str(change.beats),
            *map(number, (change.median_absolute, change.p95, change.largest, change.median_shift)),
            str(change.one_sided),
        )
        for change in changes
    ]
    return Table(
        title,
        (
            "Measurement",
            "Beats",
            "Median",
            "95th percentile",
            "Largest",
            "Of the median",
            "In one only",
        ),
        rows,
        note="Median, 95th percentile and Largest are of the size of each beat's change. Of the "
        "median is the change in the whole recording's median. In one only counts the beats whose "
        "wave is found in only one recording.",
    )


def most_serious(beats: Sequence[ChangedBeat], most: int) -> list[ChangedBeat]:
    """Return up to `most`, in order of time. Readable beats that were lost or gained come first."""
    chosen = sorted(beats, key=lambda beat: (not beat.readable, _SEVERITY[beat.what]))[:most]
    return sorted(chosen, key=lambda beat: beat.time_s)


def detail(beat: ChangedBeat) -> str:
    return beat.detail + ", in artefact" * (not beat.readable)


def changed_beats(fidelity: Fidelity, most: int, times: Times) -> Table:
    """Return the beats that changed, or the most serious of them."""
    beats = fidelity.changed_beats
    part = f", the {most} most serious of {len(beats)}" if len(beats) > most else ""
    rows = [(times(beat.time_s), beat.what, detail(beat)) for beat in most_serious(beats, most)]
    return Table(f"Beats that changed{part}", ("Time", "Change", "Detail"), rows, words=True)
