"""Print the samples of an .ecgz file as CSV, or restore its source files."""

import argparse
import csv
import os
import sys
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from pathlib import Path

from ecgz_reference import Recording, Refused, decode


def main() -> int:
    """Run the command line, and return the exit status."""
    parser = argparse.ArgumentParser(prog="reference_decoder", description=__doc__)
    parser.add_argument("file", type=Path, metavar="FILE.ecgz")
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--signal", type=int, metavar="N", help="print stored samples of signal N")
    action.add_argument("--restore", type=Path, metavar="DIR", help="write the source files here")
    arguments = parser.parse_args()
    try:
        recording = decode(arguments.file.read_bytes())
        if arguments.restore is not None:
            write_files(recording.restore(), arguments.restore)
            if recording.header.changed:
                tell("note: the file has a history, so these files are not the originals")
        elif arguments.signal is not None:
            if not 0 <= arguments.signal < len(recording.signals):
                parser.error(f"the file has {len(recording.signals)} signals, numbered from 0")
            print_rows(zip(recording.signals[arguments.signal]))
        elif recording.header.array is not None:
            print_rows(zip(*recording.elements(), strict=True))
        else:
            print_rows(main_group(recording))
    except Refused as refusal:
        tell(str(refusal))
        return 1
    except BrokenPipeError:
        # The interpreter flushes once more on exit, which must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        tell(f"error: {error}")
        return 2
    return 0


def tell(message: str) -> None:
    """Write one line to the standard error."""
    print(message, file=sys.stderr)


def main_group(recording: Recording) -> Iterator[tuple[int | None, ...]]:
    """Give the frames of the main group's signals that have the first signal's rate."""
    signals = recording.timed_signals
    group = [signal for signal in signals if signal.track.group == signals[0].track.group]
    shown = [signal for signal in group if signal.track.rate == signals[0].track.rate]
    if len(shown) < len(group):
        tell(
            f"note: rates differ; printing the {len(shown)} of {len(group)} signals "
            f"at {signals[0].track.rate} Hz"
        )
    return zip_longest(*(signal.timeline() for signal in shown))


def print_rows(rows: Iterable[Iterable[float | None]]) -> None:
    """Print CSV, with an empty cell for None. One that is a whole row is quoted."""
    csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
    sys.stdout.flush()


def write_files(files: dict[str, bytes], folder: Path) -> None:
    """Write new files below a folder. Every name is checked before the first is written."""
    root = folder.resolve()
    targets = {root / name: content for name, content in files.items()}
    for target in targets:
        if os.path.lexists(target):
            raise FileExistsError(f"{str(target)!r} exists already")
        if not target.resolve().is_relative_to(root):
            raise PermissionError(f"{str(target)!r} leads out of the folder")
        for parent in target.parents:
            if parent in targets or (os.path.lexists(parent) and not parent.is_dir()):
                raise NotADirectoryError(f"{str(parent)!r} is a file, and is needed as a folder")
    for target, content in targets.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("xb") as file:
            file.write(content)


if __name__ == "__main__":
    sys.exit(main())
