"""Whether a decoded recording still reads the same: its beats, their waves and their labels."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ecgcodec.analysis.leads import Frames, Lead, Leads, Values, leads_of, usual_lead
from ecgcodec.analysis.measurement import BEAT, Beats, measure_beats
from ecgcodec.analysis.signal_quality import READABLE, rated_beats
from ecgcodec.errors import InputError
from ecgcodec.quality.scoring import match_beats
from ecgcodec.recording import Recording

MOVED_MS = 20.0
"""A beat has moved when its R peak is further than this from where it was."""

_WHAT = "lost", "gained", "moved", "relabelled"

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Change:
    """How one measurement differs, decoded minus original, over the `beats` that have it in both.

    `median_shift` is the change in the recording's median, which is what a report on it states.
    `median_absolute` and `p95` are the median and 95th percentile of the size of a beat's change.
    `one_sided` counts the beats that have the measurement in only one of the two. The figures
    are None where `beats` is 0.
    """

    name: str
    unit: str
    beats: int
    one_sided: int
    median: float | None = None
    mean_absolute: float | None = None
    largest: float | None = None
    median_shift: float | None = None
    median_absolute: float | None = None
    p95: float | None = None


@dataclass(frozen=True)
class ClassError:
    """The waveform error within the beats of one label, over all ECG leads analysed.

    `rms_uv` is None where the leads are not in volts, and `prdn` where the original is flat.
    """

    label: str
    beats: int
    rms_uv: float | None
    prdn: float | None


@dataclass(frozen=True)
class ChangedBeat:
    """A beat that was "lost", "gained", "moved" or "relabelled", and how, in words."""

    time_s: float
    what: str
    detail: str
    readable: bool = True


@dataclass(frozen=True)
class Unreadable:
    """The changes among the `beats` that artefact makes unreadable in the original."""

    beats: int = 0
    lost: int = 0
    gained: int = 0
    moved: int = 0
    labels_changed: int = 0
    changes: tuple[Change, ...] = ()


@dataclass(frozen=True)
class Fidelity:
    """What changed between two readings of a recording, which had `beats` beats.

    The counts, shares and `changes` are those of the readable beats. `unreadable` has the others'.
    """

    lead: str
    beats: int
    lost: int
    gained: int
    moved: int
    labels_changed: int
    beats_unchanged_percent: float
    labels_unchanged_percent: float
    changes: tuple[Change, ...]
    classes: tuple[ClassError, ...]
    changed_beats: tuple[ChangedBeat, ...]
    unreadable: Unreadable = Unreadable()


def diagnostic_fidelity(
    original: Recording, decoded: Recording, *, lead: Lead = None
) -> Fidelity | None:
    """Measure both recordings on `lead` and compare them beat by beat. None without an ECG.

    The two must have the same signals in the same order.
    """
    lead = usual_lead(original) if lead is None else lead
    return None if lead is None else fidelity_and_beats(original, decoded, lead)[0]


def fidelity_and_beats(
    original: Recording, decoded: Recording, lead: str | int
) -> tuple[Fidelity, Beats]:
    """Return the original's beats as well."""
    leads = leads_of(original, None, lead)
    others = leads_of(decoded, None, leads.positions[0])
    if (leads.count, leads.frames, leads.fs) != (others.count, others.frames, others.fs):
        raise InputError(
            f"the ECG leads of {original.name!r} and {decoded.name!r} differ in number, length or "
            "rate; compare the same leads and window of both"
        )
    with ThreadPoolExecutor(1) as beside:
        second = beside.submit(measure_beats, decoded, leads.positions[0])
        parts = list(rated_beats(leads))
        before = np.concatenate([np.empty(0, BEAT), *(beats for beats, _ in parts)])
        readable = np.concatenate([np.empty(0), *(quality for _, quality in parts)]) >= READABLE
        classes, after = _class_errors(before, leads, others), second.result()
    pairs = match_beats(before["sample"], after["sample"], leads.fs)
    changed = _changed_beats(before, after, pairs, readable, leads.fs)
    tally = Counter((beat.readable, beat.what) for beat in changed)
    lost, gained, moved, relabelled = (tally[True, what] for what in _WHAT)
    was, now, clear = before[pairs[0]], after[pairs[1]], readable[pairs[0]]
    # An RR interval is the same one only if the beat before it is, and that may be artefact.
    consecutive = (np.diff(pairs[0]) == 1) & (np.diff(pairs[1]) == 1)
    clear_rr = clear & np.r_[True, consecutive & clear[:-1]][: len(was)]
    changes = _changes(was, now, leads, clear, clear_rr)
    apart = _changes(was, now, leads, ~clear, ~clear_rr)
    count = int(readable.sum())
    fidelity = Fidelity(
        lead=leads.name,
        beats=len(before),
        lost=lost,
        gained=gained,
        moved=moved,
        labels_changed=relabelled,
        beats_unchanged_percent=100 - 100 * (lost + gained + moved) / max(count + gained, 1),
        labels_unchanged_percent=100 - 100 * relabelled / max(int(clear.sum()), 1),
        changes=changes,
        classes=classes,
        changed_beats=changed,
        unreadable=Unreadable(
            len(before) - count,
            tally[False, "lost"],
            tally[False, "gained"],
            tally[False, "moved"],
            tally[False, "relabelled"],
            apart,
        ),
    )
    return fidelity, before


def _changed_beats(
    before: Beats, after: Beats, pairs: tuple[Frames, Frames], readable: Flags, fs: float
) -> tuple[ChangedBeat, ...]:
    def change(row: int, what: str, detail: str) -> ChangedBeat:
        return ChangedBeat(float(before["time_s"][row]), what, detail, bool(readable[row]))

    changed = [
        change(row, "lost", f"a beat labelled {before['label'][row]}")
        for row in np.delete(np.arange(len(before)), pairs[0]).tolist()
    ]
    for beat in np.delete(after, pairs[1]):
        row = int(np.searchsorted(before["sample"], beat["sample"]))
        between_readable = bool(readable[max(row - 1, 0) : row + 1].all())
        detail = f"a beat labelled {beat['label']}"
        changed.append(ChangedBeat(float(beat["time_s"]), "gained", detail, between_readable))
    was, now = before[pairs[0]], after[pairs[1]]
    shifts_ms = (now["sample"] - was["sample"]) * 1000 / fs
    for pair in np.flatnonzero(abs(shifts_ms) > MOVED_MS):
        changed.append(change(pairs[0][pair], "moved", f"by {shifts_ms[pair]:+.0f} ms"))
    for pair in np.flatnonzero(was["label"] != now["label"]):
        detail = f"from {was['label'][pair]} to {now['label'][pair]}"
        changed.append(change(pairs[0][pair], "relabelled", detail))
    return tuple(sorted(changed, key=lambda beat: beat.time_s))


def _changes(
    was: Beats, now: Beats, leads: Leads, counted: Flags, counted_rr: Flags
) -> tuple[Change, ...]:
    def readings(beats: Beats, name: str) -> Values:
        if name in ("p_onset", "t_offset"):  # counted from the original's R peak
            return np.where(beats[name] < 0, np.nan, (beats[name] - was["sample"]) * 1e3 / leads.fs)
        if name in ("r_amplitude", "st_level"):
            return np.asarray(beats[name] * (1000 if leads.unit == "mV" else 1), np.float64)
        return np.asarray(beats[f"{name}_ms"], np.float64)

    units = dict.fromkeys(("rr", "p_onset", "t_offset", "pr", "qrs", "qt"), "ms")
    units |= dict.fromkeys(("r_amplitude", "st_level"), "µV" if leads.unit == "mV" else leads.unit)
    return tuple(
        _change(
            name,
            unit,
            readings(was, name),
            readings(now, name),
            counted_rr if name == "rr" else counted,
        )
        for name, unit in units.items()
    )


def _change(name: str, unit: str, was: Values, now: Values, counted: Flags) -> Change:
    both = ~np.isnan(now - was) & counted
    one_sided = int(((np.isnan(was) != np.isnan(now)) & counted).sum())
    if not both.any():
        return Change(name, unit, 0, one_sided)
    errors = (now - was)[both]
    return Change(
        name,
        unit,
        len(errors),
        one_sided,
        median=float(np.median(errors)),
        mean_absolute=float(abs(errors).mean()),
        largest=float(abs(errors).max()),
        median_shift=float(np.nanmedian(now) - np.nanmedian(was)),
        median_absolute=float(np.median(abs(errors))),
        p95=float(np.percentile(abs(errors), 95)),
    )


def _class_errors(beats: Beats, leads: Leads, others: Leads) -> tuple[ClassError, ...]:
    """A beat reaches from a third of the RR interval before it to two thirds of the next."""
    if not len(beats):
        return ()
    labels, classes, counts = np.unique(beats["label"], return_inverse=True, return_counts=True)
    starts = beats["sample"][1:] - np.diff(beats["sample"]) // 3
    # By lead and class: the number of samples, their sum, its square, and the squared error.
    sums = np.zeros((4, leads.count, len(labels)))
    step = 2**20 // leads.count
    spans = (
        (at, min(at + step, end)) for first, end in leads.runs() for at in range(first, end, step)
    )
    for start, stop in spans:
        edges = np.unique(np.r_[start, starts[(starts > start) & (starts < stop)]])
        owners, edges = classes[np.searchsorted(starts, edges, side="right")], edges - start
        members = (owners[:, None] == np.arange(len(labels))).astype(np.float64)
        values = leads.read(start, stop)
        errors = others.read(start, stop) - values
        valid = ~np.isnan(errors)
        values[~valid] = errors[~valid] = 0
        for total, term in zip(sums, (valid, values, values**2, errors**2), strict=True):
            total += np.add.reduceat(term, edges, axis=1, dtype=np.float64) @ members
    samples, values, squares, errors = sums
    means = values.sum(1, keepdims=True) / samples.sum(1, keepdims=True).clip(1)
    energies = (squares - 2 * means * values + means**2 * samples).sum(0)
    rms = np.sqrt(errors.sum(0) / samples.sum(0).clip(1))
    return tuple(
        ClassError(
            str(label),
            int(counts[i]),
            float(1000 * rms[i]) if leads.unit == "mV" else None,
            float(100 * np.sqrt(errors[:, i].sum() / energies[i])) if energies[i] > 0 else None,
        )
        for i, label in enumerate(labels)
    )
