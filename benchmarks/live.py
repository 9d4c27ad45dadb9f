"""What a flush costs in bytes and time, for one 130 Hz lead that is flushed every second."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import resample_poly

import ecgcodec
from benchmarks import harness

FS = 130
DESCRIBED: dict[str, Any] = {"fs": FS, "leads": ["I"], "unit": "uV", "gain": 1}
CASES: dict[str, tuple[int, bool, str | None]] = {
    "1 minute": (60, False, None),
    "30 minutes": (1800, False, None),
    "30 minutes, with time stamps in ns": (1800, True, None),
    "30 minutes, within 10 µV": (1800, False, "10uV"),
}


def chest_strap(header: Path) -> NDArray[np.int32]:
    """Return a record's first lead as such a device would give it."""
    millivolts = ecgcodec.read(header).signals[0].physical
    return np.asarray(np.rint(1000 * resample_poly(millivolts, 13, 36)), np.int32)


def record(samples: NDArray[np.int32], stamped: bool, max_error: str | None) -> tuple[int, float]:
    """Return the size of the closed file, and the processor time of all appends and flushes."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "live.ecgz")
        with ecgcodec.Writer(path, max_error=max_error, **DESCRIBED) as writer:
            began = time.process_time()
            for second, packet in enumerate(samples.reshape(-1, FS)):
                writer.append(packet, time=second * 1_000_000_250 if stamped else None)
                writer.flush(sync=False)
            seconds = time.process_time() - began
        error = np.abs(ecgcodec.read(path).digital[:, 0] - samples).max()
        assert error <= (10 if max_error else 0)
        return path.stat().st_size, seconds


def main() -> None:
    leads = [chest_strap(header) for header in harness.headers("mitdb")[::4]]
    rows = []
    for name, (flushes, stamped, max_error) in CASES.items():
        parts = [lead[: FS * flushes] for lead in leads]
        sizes, seconds = np.array([record(part, stamped, max_error) for part in parts]).T
        at_once = [len(ecgcodec.compress(part, level="fast", **DESCRIBED)) for part in parts]
        extra = (sizes - at_once) / flushes
        rows.append(
            (
                name,
                f"{sizes.mean() / flushes:.1f}",
                *(("", "") if max_error else (f"{extra.mean():.1f}", f"{extra.max():.1f}")),
                f"{1000 * seconds.mean() / flushes:.2f}",
            )
        )
    headings = "Recording", "Bytes a flush", "Extra, mean", "Extra, worst record", "ms a flush"
    harness.publish(
        "docs/live.md", "live", f"{harness.table(headings, rows)}\n\n{harness.machine()}."
    )


if __name__ == "__main__":
    main()
