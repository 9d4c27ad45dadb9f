"""Sizes and speeds of the lossless levels beside libFLAC and pcodec.

Naming any of `sizes`, `speeds` and `threads` measures only those.
"""

from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pcodec
from numpy.typing import NDArray

import ecgcodec
from benchmarks import harness
from ecgcodec import native
from training.max_network import training_records

PAGE = "docs/results/lossless.md"
SETS = ("mitdb", "twelve-lead", "ludb", "cpsc2021", "qtdb", "single-lead", "nstdb")
LEVELS = ("fast", "default", "max")
WAYS = ("encode", "decode")
Samples = NDArray[Any]
Tool = tuple[Callable[[Any], Any], Callable[[Any], object]]


def pcodec_encode(samples: Samples) -> list[bytes]:
    config = pcodec.ChunkConfig()
    return [pcodec.standalone.simple_compress(lead.copy(), config) for lead in samples.T]


def pcodec_decode(streams: list[bytes]) -> list[Samples]:
    return [pcodec.standalone.simple_decompress(stream) for stream in streams]


def record_sizes(header: Path, unseen: bool) -> list[float]:
    """Return a record's samples, and its bytes by FLAC, pcodec and each level."""
    samples, fs = harness.load(header)
    peers = [sum(map(len, encode(samples))) for encode in (harness.flac_encode, pcodec_encode)]
    levels = [
        len(ecgcodec.compress(samples, fs=fs, level=level, verify=False))
        if unseen or level != "max"
        else np.nan
        for level in LEVELS
    ]
    return [samples.size, *peers, *levels]


def _cells(sizes: NDArray[np.float64], columns: list[int]) -> list[object]:
    samples, flac, *_ = totals = sizes.sum(0)
    shares = [f"{8 * totals[i] / samples:.3f} ({totals[i] / flac:.3f})" for i in columns]
    return [len(sizes), f"{8 * flac / samples:.3f}", *shares]


def publish_sizes() -> None:
    whole, unseen = [], []
    for name in SETS:
        trained = training_records(harness.data_dir() / name)
        sizes = np.array(
            [record_sizes(path, path not in trained) for path in harness.headers(name)]
        )
        worst = (sizes[:, 4] / sizes[:, 3]).max()
        whole.append([f"`{name}`", *_cells(sizes, [2, 3, 4]), f"{worst:.3f}"])
        sizes = sizes[~np.isnan(sizes[:, 5])]
        worst = (sizes[:, 5] / sizes[:, 4]).max()
        unseen.append([f"`{name}`", *_cells(sizes, [4, 5]), f"{worst:.3f}"])
    common = ["Set", "Records", "FLAC"]
    headings = [*common, "pcodec", "`fast`", "`default`", "Worst `default` / `fast`"]
    harness.publish(PAGE, "sizes", harness.table(headings, whole))
    headings = [*common, "`default`", "`max`", "Worst `max` / `default`"]
    harness.publish(PAGE, "unseen", harness.table(headings, unseen))


def _level(level: str, fs: float, threads: int = 1) -> Tool:
    return (
        partial(ecgcodec.compress, fs=fs, level=level, verify=False, threads=threads),
        partial(ecgcodec.decompress, threads=threads),
    )


def _without_c(tool: Tool) -> Tool:
    def run(work: Callable[[Any], Any], item: Any) -> Any:
        with native.using(None):
            return work(item)

    return partial(run, tool[0]), partial(run, tool[1])


def _seconds(
    tools: dict[str, Tool],
    arrays: list[Samples],
    rounds: int,
    pick: Callable[[list[float]], float] = min,
    in_a_row: int = 1,
) -> Counter[str]:
    """Return the sum over the arrays of a time of each tool, to encode and to decode."""
    total: Counter[str] = Counter()
    for samples in arrays:
        works: dict[str, Callable[[], object]] = {}
        for tool, (encode, decode) in tools.items():
            works[f"{tool} encode"] = partial(encode, samples)
            works[f"{tool} decode"] = partial(decode, encode(samples))
        times = harness.all_times(works, rounds, in_a_row)
        total.update({name: pick(own[in_a_row - 1 :: in_a_row]) for name, own in times.items()})
    return total


def speed_rows(name: str) -> list[list[str]]:
    records = [harness.load(header) for header in harness.headers(name)]
    arrays, fs = [samples for samples, _ in records], records[0][1]
    tools: dict[str, Tool] = {
        "libFLAC": (harness.flac_encode, harness.flac_decode),
        "libFLAC, level 5": (partial(harness.flac_encode, level=5), harness.flac_decode),
        "pcodec": (pcodec_encode, pcodec_decode),
        **{f"`{level}`": _level(level, fs) for level in LEVELS},
        **{f"`{level}`, without C": _without_c(_level(level, fs)) for level in LEVELS[:2]},
    }
    seconds, samples = _seconds(tools, arrays, 5), sum(array.size for array in arrays)
    rows = []
    for tool in tools:
        rows.append([f"`{name}`", tool])
        for way in WAYS:
            time = seconds[f"{tool} {way}"]
            rows[-1] += [f"{1e9 * time / samples:.1f}", f"{seconds[f'libFLAC {way}'] / time:.3f}"]
    return rows


def _flac_halves(pool: ThreadPoolExecutor | None) -> Tool:
    """libFLAC on a record's two halves, side by side if there is a pool: the machine's ceiling."""

    def both(work: Callable[[Any], Any], halves: list[Any]) -> list[Any]:
        second = pool.submit(work, halves[1]).result if pool else partial(work, halves[1])
        return [work(halves[0]), second()]

    encode = partial(harness.flac_encode, level=5)
    return lambda x: both(encode, np.array_split(x, 2)), partial(both, harness.flac_decode)


def publish_threads() -> None:
    records = [harness.load(header) for header in harness.headers("mitdb")]
    arrays, fs = [samples for samples, _ in records], records[0][1]
    rows = []
    with ThreadPoolExecutor(1) as pool:
        pairs = {
            **{f"`{level}`": (_level(level, fs), _level(level, fs, 2)) for level in LEVELS[:2]},
            "libFLAC, two halves": (_flac_halves(None), _flac_halves(pool)),
        }
        for label, given in (("Each record", arrays), ("All joined", [np.concatenate(arrays)])):
            for tool, (one, two) in pairs.items():
                if label == "All joined" and tool.startswith("libFLAC"):
                    continue  # One long stream is slow for other reasons, which halving it removes.
                seconds = _seconds({"one": one, "two": two}, given, 5, median, in_a_row=2)
                gains = [f"{seconds[f'one {way}'] / seconds[f'two {way}']:.2f}" for way in WAYS]
                rows.append([label, tool, *gains])
    harness.publish(PAGE, "threads", harness.table(["`mitdb`", "Tool", "Encode", "Decode"], rows))


def publish_speeds() -> None:
    rows = [*speed_rows("mitdb"), *speed_rows("twelve-lead")]
    headings = ["Set", "Tool", "Encode, ns", "× libFLAC", "Decode, ns", "× libFLAC"]
    harness.publish(PAGE, "speeds", f"{harness.table(headings, rows)}\n\n{harness.machine()}.")


def main() -> None:
    for part in harness.chosen((publish_sizes, publish_speeds, publish_threads)):
        part()


if __name__ == "__main__":
    main()
