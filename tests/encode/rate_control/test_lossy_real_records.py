import numpy as np
import pytest

import ecgcodec
from ecgcodec.recording import Kind

pytestmark = pytest.mark.filterwarnings("ignore::ecgcodec.EcgCodecWarning")

SOURCES = [
    "twelve-lead/A0002.hea",
    "ludb/1.hea",
    "single-lead/A00001.hea",
    "wfdb-formats/a103l.hea",
    "wfdb-formats/binformats.hea",
    "wfdb-formats/test01_00s_skewframe.hea",
    "wfdb-formats/multi-segment/s25047/s25047-2704-05-04-10-44.hea",
    "edf/acquired_signal.edf",
    "dicom/anonymous_ecg.dcm",
    "xml/example1.xml",
]


@pytest.mark.parametrize("name", SOURCES)
def test_restored_files_keep_the_bounds_in_their_own_format(data_dir, name, tmp_path):
    original = ecgcodec.read(data_dir / name)
    data = ecgcodec.compress(original, max_error="40uV", prdn=9, level="fast", verify=False)
    ecgcodec.restore(data, tmp_path)
    restored = ecgcodec.read(tmp_path / name.rpartition("/")[2])
    changed = False
    for before, after in zip(original.signals, restored.signals, strict=True):
        assert np.array_equal(np.isnan(before.physical), np.isnan(after.physical))
        valid = ~np.isnan(before.physical)
        values, errors = before.physical[valid], (after.physical - before.physical)[valid]
        if errors.any():
            changed = True
            assert before.kind is not Kind.OTHER
            rounding = 2 * np.spacing(np.abs(values).max())
            assert np.abs(errors).max() <= {"mV": 0.04, "uV": 40}[before.unit] + rounding
            assert np.sqrt(np.mean(errors**2)) <= 0.09 * values.std()
    assert changed
