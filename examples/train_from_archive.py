"""Train on batches that worker processes read from an archive: `python train_from_archive.py DIR`.

The model is a logistic regression that tells whether a strip has been turned upside down, so that
the example needs no labels. A PyTorch `Dataset` reads in the same way, from `__getitem__`.
"""

import argparse
import multiprocessing
from functools import partial

import numpy as np
from numpy.typing import NDArray

import ecgcodec

BATCH, SECONDS, EPOCHS = 32, 2, 5
QUANTILES = np.linspace(0, 1, 9)


def read_batch(archive: ecgcodec.Archive, positions: NDArray[np.int64]) -> NDArray[np.float32]:
    """Return the quantiles of each record's first lead, less its median."""
    strips = [archive.read(at, leads=[0], stop=SECONDS, dtype="float32") for at in positions]
    rows = [np.nanquantile(strip - np.nanmedian(strip), QUANTILES) for strip in strips]
    return np.nan_to_num(np.array(rows, np.float32))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archive")
    random, weights = np.random.default_rng(0), np.zeros(len(QUANTILES))
    with ecgcodec.Archive(parser.parse_args().archive) as archive, multiprocessing.Pool(2) as pool:
        for epoch in range(1, EPOCHS + 1):
            order, losses = random.permutation(len(archive)), []
            batches = [order[start : start + BATCH] for start in range(0, len(order), BATCH)]
            for upright in pool.imap(partial(read_batch, archive), batches):
                inputs = np.concatenate([upright, -upright[:, ::-1]])
                flipped = np.repeat([0, 1], len(upright))
                scores = inputs @ weights
                weights -= inputs.T @ (1 / (1 + np.exp(-scores)) - flipped) / len(inputs)
                losses.append(np.mean(np.logaddexp(0, scores) - flipped * scores))
            print(f"epoch {epoch}: loss {np.mean(losses):.3f}")


if __name__ == "__main__":
    main()
