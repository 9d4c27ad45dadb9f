"""Train the `aami` classifier on de Chazal's DS1: `python -m training.aami`."""

import ecgcodec
from ecgcodec.analysis.training import pack_weights
from ecgcodec_builtin.classifiers.aami.classifier import WEIGHTS
from training import corpus


def main() -> None:
    """Fit the classifier as `ecgcodec train` does, and store it."""
    recordings = (ecgcodec.read(corpus.folder("mitdb") / f"{name}.hea") for name in corpus.DS1)
    WEIGHTS.write_bytes(pack_weights(ecgcodec.train_classifier(recordings, "aami")))


if __name__ == "__main__":
    main()
