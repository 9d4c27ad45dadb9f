"""The rate-distortion plot of every lossy codec."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from benchmarks.reproduction_parts.trials import Trial, lead, mean
from ecgcodec.registry import CodecPlugin, installed

RECORDS, SECONDS = (100, 117, 119, 208), 300
BOUNDS = (2, 3, 5, 8, 12, 20)
REFERENCE = "beats"
TWINS = ("sapa", "foi")  # They write what fan writes.
LEFT_OUT = (*TWINS, "dual-klt")  # On one lead, that is `transform` in another basis.
MARKERS = "os^vDP<>X"


def _panel(plugin: CodecPlugin) -> str:
    if plugin.stores_points:
        return "Stored points"
    return "Beats" if "detector" in dir(plugin.options) else "Prediction and transforms"


def plot(folder: Path, path: Path) -> None:
    leads = [lead(folder, record, SECONDS) for record in RECORDS]
    plugins = [p for p in installed(CodecPlugin) if not p.lossless and p.name not in LEFT_OUT]
    figure = Figure(figsize=(12, 6), layout="constrained")
    titles = sorted({_panel(plugin) for plugin in plugins})
    panels = dict(zip(titles, figure.subplots(1, len(titles), sharey=True), strict=True))
    for plugin in plugins:
        runs = [[Trial.bounded(x, codec=plugin.name, prdn=prdn) for x in leads] for prdn in BOUNDS]
        curve = [[mean(run, name) for run in runs] for name in ("prdn", "bits_per_sample")]
        if plugin.name == REFERENCE:
            for axes in panels.values():
                axes.plot(*curve, "k--", label=f"{REFERENCE} (the default)")
            continue
        axes = panels[_panel(plugin)]
        label = ", ".join(["fan", *TWINS]) if plugin.name == "fan" else plugin.name
        axes.plot(*curve, marker=MARKERS[len(axes.lines) % len(MARKERS)], ms=4, label=label)
    for title, axes in panels.items():
        axes.set(title=title, xlabel="PRDN, %", xscale="log", yscale="log")
        axes.set(xticks=BOUNDS, yticks=(0.1, 0.2, 0.5, 1, 2, 4))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(ScalarFormatter())
            axis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2, fontsize=9)
    panels[titles[0]].set_ylabel("Bits a sample, whole file")
    figure.savefig(path, dpi=100)
