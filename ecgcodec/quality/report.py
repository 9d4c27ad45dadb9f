"""A comparison as one HTML page, with no script and nothing to fetch."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

from ecgcodec.quality import summary, tables
from ecgcodec.quality.comparison import Comparison
from ecgcodec.quality.errors_by_lead import BEAT_BEFORE_S, LeadComparison, Stretch
from ecgcodec.quality.fidelity import ChangedBeat, Fidelity
from ecgcodec.quality.pairs import Pairing
from ecgcodec.quality.paper import INK, OVERLAY_INK, Chart, ecg_paper
from ecgcodec.quality.pictures import Times, printable, render
from ecgcodec.recording.windows import full_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LEADS, _MOST_BEAT_STRIPS, _MOST_BEAT_ROWS = 16, 12, 500
_AROUND_BEAT_S = 2.25
_STYLE = """
body{font:15px/1.45 system-ui,sans-serif;color:#1a1a1a;background:#fff;max-width:1060px;
margin:0 auto;padding:1rem 1rem 4rem;overflow-wrap:anywhere}
h1{font-size:1.5rem;margin-bottom:.3rem}h2{font-size:1.2rem;margin-top:2.2rem}
p{margin:.35rem 0}nav{margin-top:1rem}
nav a{margin-right:1.2rem;display:inline-block}a{color:#005a8f}
.table{overflow-x:auto;margin:1rem 0}summary{font-weight:600;cursor:pointer;margin:.5rem 0}
table{border-collapse:collapse;font-variant-numeric:tabular-nums;overflow-wrap:normal}
th,td{padding:.25rem .7rem;text-align:right;border-bottom:1px solid #ddd}
th{border-color:#888;vertical-align:bottom}td{white-space:nowrap}
th:first-child,td:first-child,.words th,.words td{text-align:left}
figure{margin:.6rem .6rem .6rem 0;display:inline-block;max-width:100%}img{max-width:100%}
figure:target{outline:3px solid #0072b2}figcaption{font-size:.9rem}
.warning{border-left:4px solid #d55e00;background:#fdf1e8;padding:.4rem .8rem}
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _text(text: str) -> str:
    return escape(printable(text))


def _table(table: tables.Table, links: Sequence[str] = ()) -> str:
    """`links` are the anchors that the first rows' first cells lead to."""
    head = "".join(f'<th scope="col">{_text(name)}</th>' for name in table.columns)
    rows = [[_text(cell) for cell in row] for row in table.rows]
    for row, anchor in zip(rows, links, strict=False):
        row[0] = f'<a href="#{anchor}">{row[0]}</a>' if anchor else row[0]
    body = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>\n" for row in rows)
    return (
        f"<details><summary>{_text(table.title)}</summary><p>{_text(table.note)}</p>"
        f'<div class="table{" words" * table.words}"><table>'
        f"<thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table></div></details>"
    )


def _figure(figure: "Figure", caption: str, anchor: str = "") -> str:
    data = base64.b64encode(render(figure, "svg")).decode()
    name = f' id="{anchor}"' if anchor else ""
    return (
        f'<figure{name}><img alt="{_text(caption)}" src="data:image/svg+xml;base64,{data}">'
        f"<figcaption>{_text(caption)}</figcaption></figure>"
    )


def _error_over_time(leads: Sequence[LeadComparison]) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10.6, 0.8 + 1.15 * len(leads)), layout="constrained")
    panels = figure.subplots(len(leads), sharex=True, squeeze=False)[:, 0]
    duration = max(lead.over_time[-1].stop_s for lead in leads)
    per, name = (3600, "hours") if duration > 10800 else (60, "minutes")
    per, name = (per, name) if duration > 300 else (1, "seconds")
    for axes, lead in zip(panels, leads, strict=True):
        factor, unit = tables.shown_unit(lead.unit)
        edges = [0.0, *(part.stop_s / per for part in lead.over_time)]
        for label, field, ink in (("largest", "max_error", OVERLAY_INK), ("RMS", "rms", INK)):
            values = [factor * getattr(part, field) for part in lead.over_time]
            axes.stairs(values, edges, baseline=None, color=ink, linewidth=0.8, label=label)
        axes.set_ylabel(
            printable(f"{lead.name[:14]}\n{unit}").replace("\ufffd", " "), parse_math=False
        )
        axes.set(xlim=(0, duration / per), ylim=(0, 1.1 * factor * lead.max_error))
        axes.spines[["top", "right"]].set_visible(False)
    panels[-1].set_xlabel(f"{name} elapsed")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


@dataclass(frozen=True)
class _Strips:
    pairing: Pairing
    times: Times

    def worst(self, position: int, lead: LeadComparison) -> str:
        def caption(what: str, part: Stretch) -> str:
            rms, largest = (tables.amount(value, lead.unit) for value in (part.rms, part.max_error))
            return (
                f"{lead.name}, {what} at {self.times(part.start_s)}: RMS {rms}, largest {largest}"
            )

        figures = ""
        if part := lead.worst_ten_seconds:
            strip = self._strip(position, part.start_s, min(part.stop_s, part.start_s + 10))
            figures += _figure(strip, caption("worst ten seconds", part), f"lead-{position}")
        if part := lead.worst_beat:
            strip = self._around(position, min(part.start_s + BEAT_BEFORE_S, part.stop_s))
            figures += _figure(strip, caption("worst beat", part))
        return figures

    def changed(self, fidelity: Fidelity, beat: ChangedBeat, anchor: str) -> str:
        signals = self.pairing.original.signals
        lead = [full_name(signal, signals[0].group) for signal in signals].index(fidelity.lead)
        caption = f"{self.times(beat.time_s)}: {beat.what}, {tables.detail(beat)}"
        return _figure(self._around(lead, beat.time_s), caption, anchor)

    def _strip(
        self, lead: int, start: float, stop: float, pointer_s: float | None = None
    ) -> "Figure":
        chart = Chart(
            self.pairing.original.select(lead),
            self.pairing.decoded.select(lead),
            identifying=self.times.start is not None,
        )
        return ecg_paper(chart, start, stop, pointer_s=pointer_s)

    def _around(self, lead: int, time: float) -> "Figure":
        return self._strip(lead, max(time - _AROUND_BEAT_S, 0), time + _AROUND_BEAT_S, time)


def _sections(comparison: Comparison, strips: _Strips) -> dict[str, list[str]]:
    """Strips come first, and the tables last and folded."""
    erring = [(i, lead) for i, lead in enumerate(comparison.leads) if lead.worst_ten_seconds]
    drawn = sorted(sorted(erring, key=lambda item: -item[1].prdn)[:_MOST_LEADS])
    anchors = {position: f"lead-{position}" for position, _ in drawn}
    links = [anchors.get(position, "") for position in range(len(comparison.leads))]
    folded = [_table(table, links) for table in tables.lead_tables(comparison, strips.times)]
    sections = {"Worst strips": [strips.worst(*item) for item in drawn]}
    if len(erring) > len(drawn):
        sections["Worst strips"].insert(0, f"<p>The {len(drawn)} leads of highest PRDN.</p>")
    if fidelity := comparison.fidelity:
        listed = tables.most_serious(fidelity.changed_beats, _MOST_BEAT_ROWS)
        pictured = tables.most_serious(listed, _MOST_BEAT_STRIPS)
        beats = {beat: f"beat-{number}" for number, beat in enumerate(pictured)}
        sections["Beats that changed"] = [strips.changed(fidelity, *item) for item in beats.items()]
        folded += map(_table, tables.fidelity_tables(fidelity))
        if listed:
            changed = tables.changed_beats(fidelity, len(listed), strips.times)
            folded.append(_table(changed, [beats.get(beat, "") for beat in listed]))
    if drawn:
        curves = _error_over_time([lead for _, lead in drawn])
        sections["Error over time"] = [_figure(curves, "The RMS and largest error of each lead")]
    return {name: parts for name, parts in (sections | {"Tables": folded}).items() if parts}


def report_page(
    comparison: Comparison, pairing: Pairing, names: tuple[str, str], times: Times
) -> str:
    """Return the page. `names` are what to call the original and the decoded recording."""
    sections = _sections(comparison, _Strips(pairing, times))
    title = _text(f"{names[1]} against {names[0]}")
    menu = "".join(f'<a href="#part-{i}">{name}</a>' for i, name in enumerate(sections))
    lines = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
        *(f'<p class="warning">{_text(line)}</p>' for line in summary.warnings(comparison)),
        *(f"<p>{_text(line)}</p>" for line in summary.summary(comparison)),
        f"<nav>{menu}</nav>",
    ]
    for number, (name, parts) in enumerate(sections.items()):
        lines += [f'<h2 id="part-{number}">{name}</h2>', *parts]
    return "\n".join([*lines, "</body></html>\n"])
