"""Kannan and Eswaran (2007): a network as the predictor, against linear prediction."""

from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.reproduction_parts.trials import Table, Trial, cells, lead, mean

SCHEMES = {
    "P": "fixed-width",
    "PH": "huffman",
    "PRH": "run-length:then=huffman",
    "PA": "arithmetic",
    "PRA": "run-length:then=arithmetic",
}
# The paper's gain over its weighted and its plain linear predictor, in percent.
PRINTED = {"PH": (9.53, 14.32), "PRH": (9.47, 13.44), "PA": (8.69, 12.77), "PRA": (8.89, 11.15)}
LONG = ((100, 600, "MLII"), (117, 600, "MLII"), (119, 600, "MLII"))
SHORT = ((202, 60, "MLII"), (203, 60, "MLII"), (207, 60, "MLII"), (214, 60, "V1"), (232, 60, "V1"))
PROTOCOLS: dict[str, tuple[Any, dict[str, Any]]] = {
    "10 minutes, adaptive": (LONG, {"span": 21600, "training_samples": 4320}),
    "10 minutes, single": (LONG, {"training": "single", "training_samples": 4320}),
    "1 minute, adaptive": (SHORT, {"span": 7200, "training_samples": 1440}),
    "1 minute, single": (SHORT, {"training": "single", "training_samples": 4320}),
}
_FITS = ("weighted", "plain")
COMPARED = "1 minute, single"  # The protocol of the paper's comparison with linear prediction.


@cache
def _trials(folder: Path, protocol: str, codec: str, **options: Any) -> list[Trial]:
    excerpts, training = PROTOCOLS[protocol]
    return [Trial.of(lead(folder, *excerpt), codec, **training, **options) for excerpt in excerpts]


def _predictors(folder: Path, protocol: str, **options: Any) -> list[list[Trial]]:
    linear = (_trials(folder, protocol, "linear-predictor", fit=fit, **options) for fit in _FITS)
    return [_trials(folder, protocol, "mlp-predictor", **options), *linear]


def _ratios(trials: list[Trial]) -> str:
    return f"{mean(trials, 'payload_ratio'):.3f} ({mean(trials, 'ratio'):.3f})"


def _gain(network: list[Trial], linear: list[Trial]) -> float:
    return 100 * (mean(network, "payload_ratio") / mean(linear, "payload_ratio") - 1)


def schemes(folder: Path) -> Table:
    table = [["Records, training", "Scheme", "Network", "Weighted linear", "Plain linear"]]
    table[0] += ["Gain over weighted, %", "Paper", "Gain over plain, %", "Paper"]
    for protocol in PROTOCOLS:
        for scheme, coder in SCHEMES.items():
            network, weighted, plain = runs = _predictors(folder, protocol, coder=coder)
            printed = PRINTED.get(scheme if protocol == COMPARED else "", (None, None))
            gains = _gain(network, weighted), printed[0], _gain(network, plain), printed[1]
            table.append([protocol, scheme, *map(_ratios, runs), *cells(*gains, places=1)])
    return table


def variants(folder: Path) -> Table:
    """Vary one option at a time, with the PA scheme on the one-minute records."""
    settings = [{"order": order} for order in (3, 4, 5)]
    settings += [{"weight_bits": bits} for bits in (0, 8, 12, 16, 24)]
    table = [["Option", "Network, single", "Network, adaptive", "Plain linear, single"]]
    for options in [*settings, {"epochs": 250}]:
        runs = [
            _trials(folder, protocol, "mlp-predictor", **options)
            for protocol in (COMPARED, "1 minute, adaptive")
        ]
        if "epochs" not in options:
            runs.append(_trials(folder, COMPARED, "linear-predictor", **options))
        ((name, value),) = options.items()
        table.append([f"`{name}={value}`", *map(_ratios, runs), ""][:4])
    return table


def baselines(folder: Path) -> Table:
    """Set a network that has seen all it predicts against ever weaker linear predictors."""
    leads = [lead(folder, *excerpt) for excerpt in SHORT]
    huffman = {"coder": SCHEMES["PH"]}
    usual = _trials(folder, COMPARED, "mlp-predictor", **huffman)
    best = [
        Trial.of(x, "mlp-predictor", training_samples=len(x), epochs=200, **huffman) for x in leads
    ]
    rivals = {
        f"Least squares, order {order}": _trials(
            folder, COMPARED, "linear-predictor", order=order, **huffman
        )
        for order in (4, 2)
    }
    for name, predictor in (("The last slope", "slope"), ("The previous sample", "previous")):
        rivals[name] = [
            Trial.of(x, "dpcm", tolerance=0, predictor=predictor, **huffman) for x in leads
        ]
    table = [
        ["Linear predictor", "Ratio", "Gain of the network, %", "Trained on the whole minute, %"]
    ]
    return table + [
        [name, _ratios(rival), *cells(_gain(usual, rival), _gain(best, rival), places=1)]
        for name, rival in rivals.items()
    ]
