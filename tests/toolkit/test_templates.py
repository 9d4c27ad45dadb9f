import numpy as np
import pytest

from ecgcodec.errors import SourceError, UsageError
from ecgcodec.recording import BytesBlob, Envelope, Recording, Segment, Signal, SourceFile
from ecgcodec.toolkit import templates
from sources import waves


@pytest.mark.parametrize("interleaved", [True, False])
@pytest.mark.parametrize("item", ["<i2", ">i4"])
def test_cut_samples_are_read_and_put_back_beside_a_run_of_ones_own(item, interleaved):
    samples = waves(50, 3)
    data = b"n=50" + (samples if interleaved else samples.T).astype(item).tobytes() + b"end"
    file = BytesBlob(data)
    source, cut = templates.cut_samples(file, 4, item, leads=3, frames=50, interleaved=interleaved)
    shared = {"name": "", "rate": 250, "segments": (Segment(0, 50),), "source": source}
    recording = Recording([Signal(channel=n, **shared) for n in range(3)])
    np.testing.assert_array_equal(recording.digital, samples)
    part = templates.make_part(file, [cut, templates.Cut(2, 4, {"kind": "count", "signal": 0})])
    envelope = Envelope((SourceFile("a", file),), (part,))
    writers = {"count": lambda run, signals: [b"%d" % signals[0].stored]}
    assert b"".join(templates.rebuild(recording, envelope, writers)) == data


@pytest.mark.parametrize(("leads", "frames"), [(2, 3), (0, 1), (1, -1), (10**12, 0)])
def test_samples_that_the_file_does_not_hold_are_an_error(leads, frames):
    with pytest.raises(SourceError, match="does not hold"):
        templates.cut_samples(BytesBlob(bytes(11)), 0, "<i2", leads=leads, frames=frames)


def test_items_wider_than_a_sample_are_refused():
    with pytest.raises(UsageError, match="fits a sample"):
        templates.cut_samples(BytesBlob(bytes(8)), 0, "<u4", leads=1, frames=1)
