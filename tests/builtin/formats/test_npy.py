import numpy as np
import pytest

import ecgcodec
from ecgcodec.errors import SourceError, UsageError
from sources import npy_bytes, rebuilt, waves

LEADS = waves(700, 3)


@pytest.mark.parametrize("dtype", ["<i2", ">i2", "<i4", "<i8", ">f4", "<f8"])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("transposed", [False, True])
def test_array_is_read_in_any_layout(dtype, order, transposed):
    values = (LEADS / 200 if "f" in dtype else LEADS).astype(dtype)
    data = npy_bytes(np.array(values.T if transposed else values, order=order))
    recording = ecgcodec.read(data, fs=250)
    np.testing.assert_array_equal(recording.digital, LEADS)
    assert recording.signals[2].gain == (200 if "f" in dtype else 1)
    assert rebuilt(recording) == data


@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1)])
def test_stack_of_records_is_read_end_to_end(axes):
    data = npy_bytes(np.ascontiguousarray(LEADS.reshape(7, 100, 3).transpose(axes)))
    with pytest.warns(ecgcodec.EcgCodecWarning, match="7 records"):
        recording = ecgcodec.read(data, fs=250)
    np.testing.assert_array_equal(recording.digital, LEADS)
    assert rebuilt(recording) == data


def test_array_without_a_rate_asks_for_it():
    with pytest.raises(UsageError, match="--fs"):
        ecgcodec.read(npy_bytes(LEADS))


def test_floats_without_a_step_are_read_with_a_warning_and_restore_exactly(tmp_path):
    values = np.sin(np.arange(900) / 7)
    data = npy_bytes(values)
    with pytest.warns(ecgcodec.EcgCodecWarning, match="no common step"):
        recording = ecgcodec.read(data, fs=250)
    np.testing.assert_allclose(recording.physical[:, 0], values, atol=1e-9)
    (path,) = ecgcodec.restore(ecgcodec.compress(recording), tmp_path)
    assert path.read_bytes() == data


@pytest.mark.parametrize("array", [np.array([{}], object), np.array([2**40]), np.zeros(4, complex)])
def test_array_that_holds_no_samples_is_a_clear_error(array):
    with pytest.raises(SourceError, match="save"):
        ecgcodec.read(npy_bytes(array), fs=250)


def test_type_too_coarse_for_a_lossy_restore_gets_a_warning():
    values = (LEADS * 17.0 + 1).astype(np.float16)
    with pytest.warns(ecgcodec.EcgCodecWarning, match="float16 is too coarse"):
        assert rebuilt(ecgcodec.read(npy_bytes(values), fs=250)) == npy_bytes(values)


@pytest.mark.parametrize("axes", [(0,), (1,), (2,), (0, 3)], ids=str)
@pytest.mark.parametrize("order", ["C", "F"])
def test_axis_of_length_one_means_nothing(axes, order):
    samples = waves(500, 12)
    data = npy_bytes(np.array(np.expand_dims(samples, axes), order=order))
    recording = ecgcodec.read(data, fs=500)
    np.testing.assert_array_equal(recording.digital, samples)
    assert rebuilt(recording) == data
