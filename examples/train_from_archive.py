"""Train a PyTorch model on random crops of an archive: `python train_from_archive.py ARCHIVE CSV`.

The CSV file is one of the archive's own. It has the columns `record` and `label`.
"""

import argparse
import csv
import io
from collections.abc import Sequence

import numpy as np
import torch

import ecgcodec

FS, CROP_FRAMES, BATCH, EPOCHS = 250, 500, 32, 8


class Crops(torch.utils.data.Dataset):  # type: ignore[misc]
    """Labelled crops of (leads, frames), in millivolts at one rate."""

    def __init__(self, archive: ecgcodec.Archive, table: str, leads: Sequence[str]) -> None:
        rows = list(csv.DictReader(io.TextIOWrapper(archive.open(table), "utf-8-sig")))
        self.classes = sorted({row["label"] for row in rows})
        self._archive, self._leads = archive, leads
        self._keys = [row["record"] for row in rows]
        self._labels = [self.classes.index(row["label"]) for row in rows]

    def __len__(self) -> int:
        return len(self._keys)

    def __getitem__(self, index: int) -> tuple[torch.Tensor, int]:
        return self.__getitems__([index])[0]

    def __getitems__(self, indices: Sequence[int]) -> list[tuple[torch.Tensor, int]]:
        """A `DataLoader` asks for a whole batch here, which decodes faster than its records do."""
        keys = [self._keys[index] for index in indices]
        batch = self._archive.read_batch(keys, self._leads, unit="mV", fs=FS, threads=1)
        items = []
        for record, index in zip(batch, indices, strict=True):
            frames = int(np.flatnonzero(np.isfinite(record).any(1)).max(initial=0)) + 1
            # torch's generator, unlike numpy's, has its own seed in each worker.
            start = int(torch.randint(max(frames - CROP_FRAMES, 0) + 1, ()))
            crop = np.zeros((len(self._leads), CROP_FRAMES), np.float32)
            part = np.nan_to_num(record[start : start + CROP_FRAMES]).T
            crop[:, : part.shape[1]] = part
            items.append((torch.from_numpy(crop), self._labels[index]))
        return items


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archive")
    parser.add_argument("table")
    parser.add_argument("--leads", nargs="+", default=["II"])
    given = parser.parse_args()
    torch.manual_seed(0)
    with ecgcodec.Archive(given.archive) as archive:
        crops = Crops(archive, given.table, given.leads)
        loader = torch.utils.data.DataLoader(
            crops, BATCH, shuffle=True, num_workers=2, persistent_workers=True
        )
        model = torch.nn.Sequential(
            torch.nn.Conv1d(len(given.leads), 16, 15, stride=2),
            torch.nn.ReLU(),
            torch.nn.AdaptiveMaxPool1d(1),
            torch.nn.Flatten(),
            torch.nn.Linear(16, len(crops.classes)),
        )
        optimizer = torch.optim.Adam(model.parameters(), 0.02)
        for epoch in range(1, EPOCHS + 1):
            losses = []
            for inputs, labels in loader:
                loss = torch.nn.functional.cross_entropy(model(inputs), labels)
                optimizer.zero_grad()
                loss.backward()
                optimizer.step()
                losses.append(loss.item())
            print(f"epoch {epoch}: loss {np.mean(losses):.3f}")


if __name__ == "__main__":
    main()
