import datetime as dt

import numpy as np
import pytest

import ecgcodec
import sources
from sources import ishne_bytes, rebuilt, waves

pytestmark = pytest.mark.filterwarnings("error::ecgcodec.EcgCodecWarning")
LEADS = waves(500, 3)


@pytest.mark.parametrize("stated", [500, 1500])
def test_sample_count_may_be_per_lead_or_a_total(stated):
    recording = ecgcodec.read(ishne_bytes(LEADS, stated))
    np.testing.assert_allclose(recording.physical, LEADS * 0.0025)
    assert [(s.name, s.unit, s.fs) for s in recording.signals] == [
        (name, "mV", 250) for name in ("II", "V5", "ECG3")
    ]
    assert recording.start_time == dt.datetime(2021, 3, 2, 10, 20, 30)


def test_size_of_the_file_is_trusted_over_its_header():
    data = ishne_bytes(LEADS, 7) + b"x"
    with pytest.warns(ecgcodec.EcgCodecWarning, match="states 7 samples"):
        recording = ecgcodec.read(data)
    np.testing.assert_array_equal(recording.digital, LEADS)
    assert rebuilt(recording) == data


def test_lead_fault_is_missing(tmp_path):
    missing = np.isnan(ecgcodec.read(sources.ishne(tmp_path)).physical)
    assert np.argwhere(missing).tolist() == [[frame, 1] for frame in range(300, 310)]
