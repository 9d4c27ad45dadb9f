import numpy as np
import pytest
import wfdb

import ecgcodec

pytestmark = pytest.mark.filterwarnings(
    "ignore::ecgcodec.errors.EcgCodecWarning", "ignore:The inplace"
)
DATABASES = [
    "mitdb",
    "twelve-lead",
    "ludb",
    "qtdb",
    "cpsc2021",
    "nstdb",
    "single-lead",
    "wfdb-formats",
]


def headers(data_dir, database):
    found = sorted((data_dir / database).rglob("*.hea"))
    assert found
    return found


@pytest.mark.parametrize("database", DATABASES)
def test_every_real_record_restores_byte_for_byte(data_dir, tmp_path, database):
    for header in headers(data_dir, database):
        data = ecgcodec.compress(ecgcodec.read(header), verify=False, threads=1)
        for path in ecgcodec.restore(data, tmp_path, threads=1):
            assert path.read_bytes() == (header.parent / path.name).read_bytes()
            path.unlink()


# wfdb refuses the dates of single-lead.
@pytest.mark.parametrize("database", [name for name in DATABASES if name != "single-lead"])
def test_physical_values_and_annotations_equal_those_of_wfdb(data_dir, database):
    for header in headers(data_dir, database)[:: 1 if database == "wfdb-formats" else 8]:
        recording, name = ecgcodec.read(header), str(header.with_suffix(""))
        if recording.duration:
            record = wfdb.rdrecord(name, smooth_frames=False)
            assert [signal.name for signal in recording.signals] == record.sig_name
            for signal, theirs in zip(recording.signals, record.e_p_signal, strict=True):
                np.testing.assert_array_equal(signal.physical, theirs)
        for annotator in {annotation.annotator for annotation in recording.annotations}:
            theirs = wfdb.rdann(name, annotator)
            ours = [a for a in recording.annotations if a.annotator == annotator]
            marks = list(zip(theirs.sample.tolist(), theirs.symbol, strict=True))
            found = [(a.sample(theirs.fs), a.label) for a in ours]
            if wfdb.__version__.startswith("4."):  # It drops notes at time 0.
                found = [mark for mark in found if mark != (0, '"')]
            np.testing.assert_array_equal(found, marks)
