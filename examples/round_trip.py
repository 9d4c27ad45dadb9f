"""Encode a recording, restore it, and compare the files: `python round_trip.py [RECORD]`."""

import argparse
import filecmp
import logging
import sys
import tempfile
from pathlib import Path

import ecgcodec
from ecgcodec.testing import synthetic_ecg


def round_trip(source: Path, scratch: Path, fs: float | None) -> bool:
    packed = scratch / "recording.ecgz"
    ecgcodec.write(packed, ecgcodec.read(source, fs=fs))
    total, all_same = 0, True
    for restored in ecgcodec.restore(packed, scratch / "restored"):
        original = source.parent / restored.relative_to(scratch / "restored")
        same = filecmp.cmp(original, restored, shallow=False)
        print(f"{original.name}: {'identical' if same else 'DIFFERENT'}")
        total, all_same = total + original.stat().st_size, all_same and same
    size = packed.stat().st_size
    print(f"{total:,} bytes became {size:,}: {total / size:.2f} times smaller")
    return all_same


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("record", nargs="?", type=Path, help="default: a synthetic ECG")
    parser.add_argument("--fs", type=float, help="the sampling rate, where the file has none")
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("ecgcodec").setLevel(logging.INFO)
    with tempfile.TemporaryDirectory() as folder:
        scratch, source = Path(folder), arguments.record
        if source is None:
            print("No record was named, so this is a synthetic ECG of five minutes.")
            ecgcodec.export(synthetic_ecg(300).recording(), scratch, "wfdb")
            source = scratch / "ecg.hea"
        try:
            sys.exit(0 if round_trip(source, scratch, arguments.fs) else 1)
        except ecgcodec.EcgCodecError as error:
            sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
