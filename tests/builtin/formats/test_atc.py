import datetime as dt
from fractions import Fraction

import numpy as np
import pytest

import ecgcodec
from device_files import atc_bytes
from ecgcodec.errors import EcgCodecWarning, SourceError
from sources import rebuilt, waves

pytestmark = pytest.mark.filterwarnings("error::ecgcodec.EcgCodecWarning")
NAMES = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"]


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("leads", [1, 6, 12])
def test_leads_are_read_with_either_kind_of_checksum(leads, signed):
    recording = ecgcodec.read(data := atc_bytes({b"ecg": waves(500, leads)}, signed=signed))
    np.testing.assert_allclose(recording.physical, waves(500, leads) * 0.0005)
    assert [(s.name, s.unit, s.fs) for s in recording.signals] == [
        (name, "mV", 300) for name in NAMES[:leads]
    ]
    assert rebuilt(recording) == data


def test_rhythm_comes_first_and_has_the_beats():
    groups = {b"pre": waves(30, 1), b"med": waves(80), b"avg": waves(90), b"ecg": waves(500)}
    data = atc_bytes(groups, [(120, 1), (521, 2), (900, 77)])
    recording = ecgcodec.read(ecgcodec.compress(ecgcodec.read(data), level="fast"))
    lengths = [(group, signals[0].length) for group, signals in recording.groups.items()]
    assert lengths == [("rhythm", 500), ("average", 90), ("median", 80), ("pre", 30)]
    assert recording.start_time == dt.datetime(2021, 3, 2, 10, 20, 30, 250_000)
    assert recording.group_starts["pre"] is None
    assert [(a.time, a.label, a.group) for a in recording.annotations] == [
        (Fraction(tick, 600), label, None) for tick, label in ((120, "N"), (521, "V"), (900, "Q"))
    ]


def test_file_that_is_cut_short_is_read_as_far_as_it_goes():
    data = atc_bytes({b"ecg": waves(500, 1)})[: 316 + 201]
    with pytest.warns(EcgCodecWarning, match="checksum of block 'ecg '"):
        recording = ecgcodec.read(data)
    np.testing.assert_array_equal(recording.digital, waves(100, 1))
    assert rebuilt(recording) == data


@pytest.mark.parametrize(("block", "message"), [(b"fmt ", "16-bit"), (b"ecg ", "of samples")])
def test_file_without_a_block_that_it_needs_is_refused(block, message):
    with pytest.raises(SourceError, match=message):
        ecgcodec.read(atc_bytes({b"ecg": waves(50, 1)}).replace(block, b"what"))


def test_real_limb_leads_keep_einthovens_law_and_beats_lie_on_r_waves(data_dir):
    recording = ecgcodec.read(data_dir / "alivecor/6_lead.atc")
    one, two, three, *_ = recording.digital.T
    np.testing.assert_array_equal(one + three, two)
    slopes = np.abs(np.diff(two))
    near = [slopes[a.sample(300) - 10 : a.sample(300) + 10].max() for a in recording.annotations]
    assert np.median(near) > np.percentile(slopes, 97)
