"""ecgcodec train: fit a beat classifier to annotated records."""

import os
from typing import Any

import click

import ecgcodec
from ecgcodec.cli.messages import say
from ecgcodec.cli.options import force_flag, reading_flags, split_pairs
from ecgcodec.recording.recording import files_of


@click.command()
@click.argument("sources", nargs=-1, required=True)
@click.option("-o", "--output", required=True, metavar="FILE", help="The weights, as .npz.")
@click.option("--classifier", default="aami", metavar="NAME", help="aami or five-condition.")
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    callback=split_pairs,
    help="Its option.",
)
@click.option("--annotator", default="atr", metavar="NAME", help="Whose labels. Default: atr.")
@click.option("--lead", metavar="NAME", help="The main lead. Default: II, or the first ECG.")
@click.option("--detector", default="default", metavar="NAME", help="The one you will use.")
@reading_flags
@force_flag
def command(
    sources: tuple[str, ...],
    output: str,
    classifier: str,
    settings: dict[str, str] | None,
    reading: dict[str, Any],
    force: bool,
    **choices: Any,
) -> None:
    """Fit a beat classifier to annotated records, for `ecgcodec beats --weights`."""
    from ecgcodec.analysis.training import pack_weights
    from ecgcodec.storage.outputs import NewFile, refuse_existing

    for key, value in (settings or {}).items():
        classifier += f"{',' if ':' in classifier else ':'}{key}={value}"
    inputs = [os.stat(source) for source in sources if os.path.isfile(source)]
    refuse_existing(output, force, inputs)

    def read(source: str) -> ecgcodec.Recording:
        recording = ecgcodec.read(source, **reading)
        inputs.extend(files_of(recording))
        return recording

    # One model comes of all the records, so a bad one stops the whole.
    weights = ecgcodec.train_classifier(map(read, sources), classifier, **choices)
    with NewFile(output, inputs) as file:
        file.write(pack_weights(weights))
        file.commit(overwrite=force)
    say(f"{output}: weights of {classifier.partition(':')[0]} written")
