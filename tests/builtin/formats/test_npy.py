import numpy as np
import pytest

import ecgcodec
from ecgcodec.decode.stored_file import open_stored
from ecgcodec.errors import InputError, SourceError, UsageError
from ecgcodec_builtin.formats.arrays import items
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


def stack(records=4, frames=1200, leads=3):
    return np.stack([waves(frames, leads, seed) * (seed + 1) for seed in range(records)])


@pytest.mark.filterwarnings("ignore:.*(is a stack|no place|not the original)")
@pytest.mark.parametrize("keywords", [{"level": "fast"}, {"max_error": 2}], ids=str)
def test_each_record_of_a_stack_is_a_block_and_is_read_alone(keywords, tmp_path):
    data = npy_bytes(records := stack())
    packed = ecgcodec.compress(ecgcodec.read(data, fs=250), **keywords)
    assert open_stored(packed).container.blocks[0]["start"].tolist() == [0, 1200, 2400, 3600]
    again = ecgcodec.read(packed)
    assert (again.record_count, again.record_frames, again.record(2).record_count) == (4, 1200, 1)
    bound = keywords.get("max_error", 0)
    np.testing.assert_allclose(again.select([1]).record(2).digital, records[2, :, 1:2], atol=bound)
    for path in (
        *ecgcodec.restore(packed, tmp_path),
        *ecgcodec.export(again, tmp_path / "x", "npy"),
    ):
        np.testing.assert_allclose(np.load(path), records, atol=bound)
    with pytest.raises(InputError, match="0 to 3"):
        again.record(4)


@pytest.mark.filterwarnings("ignore:.*is a stack")
def test_short_records_share_a_block():
    packed = ecgcodec.compress(ecgcodec.read(npy_bytes(stack(9, 300)), fs=250), level="fast")
    assert open_stored(packed).container.blocks[0]["start"].tolist() == [0, 1200, 2400]


@pytest.mark.filterwarnings("ignore:.*is a stack")
@pytest.mark.parametrize(
    ("shape", "options"),
    [((40, 1, 100, 2), {}), ((40, 100, 1), {}), ((40, 100), {"records": 0})],
    ids=str,
)
def test_stack_is_found_beside_an_axis_of_length_one_or_by_the_option(shape, options):
    records = waves(int(np.prod(shape)), 1).reshape(shape)
    recording = ecgcodec.read(npy_bytes(records), fs=250, format_options=options)
    assert recording.record_count == 40
    np.testing.assert_array_equal(recording.record(7).digital, records[7].reshape(100, -1))


def test_odd_floats_keep_their_bits_in_every_piece_of_a_long_array(monkeypatch):
    monkeypatch.setattr(items, "_PIECE_ITEMS", 300)
    values = LEADS / 200
    values[[5, 350, 699], 1], values[400, 1], values[[6, 600], 2] = np.nan, -np.inf, -0.0
    assert rebuilt(ecgcodec.read(npy_bytes(values), fs=250)) == npy_bytes(values)


@pytest.mark.filterwarnings("ignore:.*too coarse")
def test_step_of_half_floats_is_found_although_large_values_blur_it():
    values = (LEADS * 7 * 0.0008 + np.arange(700)[:, None] % 7 * 0.0008).astype(np.float16)
    recording = ecgcodec.read(npy_bytes(values), fs=250)
    assert {round(signal.gain) for signal in recording.signals} == {1250}
    assert rebuilt(recording) == npy_bytes(values)
