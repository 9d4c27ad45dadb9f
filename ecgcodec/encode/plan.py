"""Turn settings into a plan: which signals may change, by which codec, and what the file says."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from ecgcodec.encode.bounds import Bounds
from ecgcodec.encode.settings import Settings
from ecgcodec.encode.tracks import Track, plan_tracks
from ecgcodec.errors import UsageError, warn
from ecgcodec.recording import Kind, Recording, Signal, Step, unit_factor
from ecgcodec.recording.windows import find_leads, full_name
from ecgcodec.registry.policy import Choice


@dataclass(frozen=True)
class Plan:
    """What to encode: the recording after any filters, with this encoding in its history.

    Lossy tracks go through `lossy_codec`, or else one that suits the bounds. `loses` is false
    where the bounds leave that codec no room, or no track is lossy.
    """

    recording: Recording
    settings: Settings
    bounds: Bounds
    tracks: Sequence[Track]
    lossy_codec: Choice | None = None
    loses: bool = False

    @property
    def most_bytes(self) -> int | None:
        """The size of the largest file that reaches the ratio, if one is asked for."""
        if self.bounds.ratio is None:
            return None
        declared = sum(signal.bits * signal.stored for signal in self.recording.signals)
        return math.floor(declared / (8 * Fraction(self.bounds.ratio)))


def lossless_plan(recording: Recording, settings: Settings) -> Plan:
    """Return the plan that keeps every sample. Of its bounds, only a ratio can fail."""
    return Plan(recording, settings, settings.bounds, plan_tracks(recording.signals))


def make_plan(recording: Recording, settings: Settings) -> Plan:
    """Apply the settings' filters, and decide signal by signal whether it may change."""
    bounds, codec = settings.bounds, settings.lossy_codec()
    if settings.preset and bounds.prdn and not any(map(_in_volts, recording.signals)):
        # A preset's bound in volts means nothing without a gain; its relative bound remains.
        own = [name for name in ("max_error", "rms") if getattr(settings, name) is None]
        bounds = replace(bounds, **dict[str, Any].fromkeys(own))
    coded = _may_change(recording.signals, settings, bounds)
    room = [ok and _has_room(s, bounds) for ok, s in zip(coded, recording.signals, strict=True)]
    if any(room) and _has_had_loss(recording):
        warn(
            f"{recording.name or 'the recording'} has been through lossy compression already; the "
            "errors add up, since a bound is against its samples now, so encode the original "
            "if you have it"
        )
    if filters := _filters(settings, codec):
        from ecgcodec.analysis.filters.apply import apply_filters

        recording = apply_filters(recording, filters).replace(envelope=recording.envelope)
    if any(room):
        history = *recording.history, _step(settings, bounds, codec)
        recording = recording.replace(history=history, envelope=recording.envelope)
    tracks = plan_tracks(recording.signals, coded if codec else room)
    return Plan(recording, settings, bounds, tracks, codec, any(room))


def _filters(settings: Settings, codec: Choice | None) -> str | Sequence[str] | None:
    """Return the settings' filters, and after them those among the codec's options."""
    given, option = settings.filters, codec[0]._filters_option if codec else None
    if not (codec and option and settings.lossy):
        return given
    own = [name for name in getattr(codec[1], option).split("+") if name]
    return [*([given] if isinstance(given, str) else given or ()), *own] if own else given


def _has_had_loss(recording: Recording) -> bool:
    """Files that were restored from a lossy one say so in a comment."""
    # Rounding floats to integers is part of the encoding that follows it, and counted in its bound.
    if any(step.kind == "loss" and step.method != "rounding" for step in recording.history):
        return True
    note = str(Step("loss", "")).removesuffix(")")
    return any("ecgcodec" in comment and note in comment for comment in recording.comments)


def _in_volts(signal: Signal) -> bool:
    return signal.calibrated and unit_factor(signal.unit, "mV") is not None


def _may_change(signals: Sequence[Signal], settings: Settings, bounds: Bounds) -> list[bool]:
    leads = settings.lossy_leads
    named = [] if leads is None or leads in ((), []) else find_leads(signals, leads)
    chosen = [s.kind is not Kind.OTHER or i in named for i, s in enumerate(signals)]
    if signals and not any(chosen):
        warn("no signal is an ECG, so all stay exact; name any that may change with --lossy-leads")
    names = [full_name(signal, signals[0].group) for signal in signals]
    refusals: dict[int, UsageError] = {}
    for position, signal in enumerate(signals):
        try:
            if chosen[position]:
                bounds.check_unit(names[position], signal.unit, signal.calibrated)
        except UsageError as refusal:
            refusals[position] = refusal
    for position, reason in refusals.items():
        if position in named or len(refusals) == sum(chosen):
            raise reason
    if refusals:
        exact = ", ".join(names[position] for position in refusals)
        warn(f"{bounds} does not convert to the unit of {exact}, so that stays exact")
    return [ok and i not in refusals and signals[i].stored > 0 for i, ok in enumerate(chosen)]


def _has_room(signal: Signal, bounds: Bounds) -> bool:
    """Tell whether any sample may be off by a whole count."""
    gains = {segment.gain for segment in signal.segments}
    return not bounds.exact and any(bounds.largest_error(gain, signal.unit) for gain in gains)


def _step(settings: Settings, bounds: Bounds, codec: Choice | None) -> Step:
    asked = [f"preset={settings.preset}" if settings.preset else "", str(bounds)]
    if codec is None:
        return Step("loss", "", " ".join(filter(None, asked)))
    plugin, options = codec
    defaults = vars(plugin.parse_options())
    changed = {key: value for key, value in vars(options).items() if value != defaults[key]}
    changed.pop(plugin._filters_option or "", None)  # Each filter is a step of its own.
    if bounds and (name := plugin.tolerance_option) in changed:
        # The file must not state a tolerance that its samples do not keep.
        warn(
            f"{name}={changed.pop(name):g} has no effect beside {bounds}, for which the "
            "encoder finds the tolerance; to limit each sample's error too, give max_error"
        )
    asked += [
        f"{key}={value:.15g}" if type(value) is float else f"{key}={value}"
        for key, value in changed.items()
    ]
    return Step("loss", plugin.name, " ".join(filter(None, asked)))
