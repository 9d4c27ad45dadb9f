"""The signals that a format finds in an XML document, and the runs that write them back."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from ecgcodec.recording import Blob, Kind, SampleSource, Segment, Signal
from ecgcodec.toolkit.templates.template import Cut, require
from ecgcodec_builtin.formats.shared import fields


class Leads(NamedTuple):
    """The samples in one element. Each lies from -`limit` to just below `limit`."""

    source: SampleSource
    leads: int
    frames: int
    cuts: list[Cut]
    limit: int = 1 << 31
    bits: int = 16


def equal_leads(count: int, signals: Sequence[Signal]) -> Sequence[Signal]:
    """Return the signals that a run of so many leads writes."""
    require(0 < count <= len(signals), "a wrong number of leads")
    require(len({signal.stored for signal in signals[:count]}) == 1, "leads of unequal length")
    return signals[:count]


class Group(NamedTuple):
    """What the leads of a group share. `step` is the units in a count, where that is stated."""

    name: str
    rate: Fraction
    step: Fraction | None
    unit: str = "uV"
    invalid: int | None = None


@dataclass
class Findings:
    """What has been found so far in the document `file`. `starts` are those of its groups."""

    file: Blob
    shown: str
    signals: list[Signal] = field(default_factory=list)
    cuts: list[Cut] = field(default_factory=list)
    deviations: list[str] = field(default_factory=list)
    starts: dict[str, dt.datetime] = field(default_factory=dict)

    def add(self, signal: Signal, *cuts: Cut) -> None:
        number = len(self.signals)
        self.cuts += [cut._replace(run={**cut.run, "signal": number}) for cut in cuts]
        self.signals.append(signal)

    def new_group(self, name: str) -> str:
        return fields.unique_name(name, [signal.group for signal in self.signals])

    def group(
        self, name: str, hertz: Fraction | None, step: Fraction | None, unit: str = "uV"
    ) -> Group:
        group = Group(self.new_group(name), fields.rate_of(hertz, self.shown), step, unit)
        if not (step and unit):
            self.deviations.append(f"{group.name} has no resolution")
        return group

    def add_leads(
        self, group: Group, names: Sequence[str], read: Leads | None, stated: Fraction | None = None
    ) -> None:
        """Add what was read from an element, if anything was. `stated` is each lead's length."""
        names = [fields.lead_name(name) for name in names]
        shown = f"{group.name} lead {names[0]}" if len(names) == 1 else group.name
        if read is None:
            self.deviations.append(f"{shown} has no readable samples, and is kept but not read")
            return
        if stated not in (None, read.frames):
            self.deviations.append(f"{shown} misstates its length of {read.frames} samples")
        if read.leads < len(names):
            self.deviations.append(f"{shown} holds only {read.leads} of its {len(names)} leads")
        step = group.step if group.unit else None
        gain = float(1 / step) if step else 1.0
        segment = Segment(0, read.frames, gain, 0, group.invalid, -read.limit, read.limit - 1)
        for channel, name in enumerate(names[: read.leads]):
            signal = Signal(
                name=name or f"ECG{len(self.signals) + 1}",
                rate=group.rate,
                segments=(segment,),
                source=read.source,
                channel=channel,
                unit=group.unit if step else "",
                bits=read.bits,
                calibrated=bool(step),
                kind=Kind.ECG,
                group=group.name,
            )
            self.add(signal, *(() if channel else read.cuts))
