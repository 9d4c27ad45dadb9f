import io
import multiprocessing
import pickle

import numpy as np
import pytest

import ecgcodec
from ecgcodec.decode.stored_file import open_stored
from ecgcodec.errors import InputError, LimitError, OutputError, UsageError
from records import split
from sources import waves

LONG = waves(250_000)


def fast(samples, fs=360, **keywords):
    return ecgcodec.compress(samples, fs, level="fast", **keywords)


@pytest.mark.parametrize("dtype", ["i1", "u1", ">i2", "<u2", ">i4", "u4", "i8", ">u8"])
@pytest.mark.parametrize("shape", [(0,), (1,), (0, 3), (7, 1), (50, 3)])
def test_array_comes_back_in_its_shape_and_dtype(dtype, shape):
    samples = np.random.default_rng(0).integers(0, 100, shape).astype(dtype)
    decoded = ecgcodec.decompress(fast(samples))
    assert decoded.dtype == samples.dtype and decoded.flags.writeable
    np.testing.assert_array_equal(decoded, samples, strict=True)


@pytest.mark.parametrize("dtype", ["u4", "i8", "u8"])
def test_unsigned_32_bit_extremes_survive(dtype):
    samples = np.array([0, 2**31 - 1, 2**31, 2**32 - 1], dtype)
    np.testing.assert_array_equal(ecgcodec.decompress(fast(samples)), samples, strict=True)
    np.testing.assert_array_equal(ecgcodec.read(fast(samples)).physical[:, 0], samples)


def test_memory_order_does_not_change_the_bytes():
    samples = waves(500, 4)
    strided = np.repeat(samples, 2, axis=0)[::2]
    assert fast(samples) == fast(np.asfortranarray(samples)) == fast(strided)


def test_threads_do_not_change_the_bytes():
    assert fast(LONG, threads=1) == fast(LONG, threads=3) == fast(LONG, verify=False)


@pytest.mark.parametrize(
    ("samples", "keywords", "error", "words"),
    [
        (np.array([2**40]), {}, InputError, "32 bits"),
        (np.array([-1, 2**31]), {}, InputError, "32 bits"),
        (np.zeros((2, 2, 2), int), {}, InputError, "frames, leads"),
        (np.zeros((5, 0), int), {}, InputError, "frames, leads"),
        (np.zeros((2, 20_000), "i2"), {}, LimitError, "transpose"),
        (np.array(["a"]), {}, InputError, "U1"),
        (np.ma.array([1, 2], mask=[0, 1]), {}, InputError, "mask"),
        ([1, 2], {"fs": 0}, InputError, "rate"),
        ([1, 2], {"fs": float("nan")}, InputError, "rate"),
        ([1, 2], {"fs": None}, InputError, "rate"),
        ([1, 2], {"gain": 0}, InputError, "gain"),
        ([1, 2], {"leads": ["I", "II"]}, InputError, "2 entries for 1"),
        ([1, 2], {"threads": -1}, UsageError, "threads"),
        ([1, 2], {"levle": "max"}, UsageError, "levle"),
    ],
)
def test_bad_input_says_what_is_wrong(samples, keywords, error, words):
    with pytest.raises(error, match=words):
        fast(samples, **keywords)


def test_4096_signals_fit():
    samples = waves(20, 4096)
    np.testing.assert_array_equal(ecgcodec.decompress(fast(samples)), samples)


def test_framing_of_a_twelve_lead_record_is_under_200_bytes():
    names = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"]
    gains = [1000 + 37 * lead for lead in range(12)]
    data = fast(waves(5000, 12), 500, leads=names, unit="mV", gain=gains, baseline=range(12))
    stored = open_stored(data)
    block = stored.container.block(stored.container.blocks[0][0])
    assert len(data) - sum(map(len, block.sections.values())) < 200


@pytest.mark.parametrize(
    ("start", "stop"), [(0, 1), (231.4, 231.6), (100, 600), (690, 9999), (5, 5)]
)
def test_window_equals_slice_of_whole_read(start, stop):
    window = ecgcodec.read(fast(LONG), start=start, stop=stop, leads=[1])
    np.testing.assert_array_equal(window.digital, LONG[round(start * 360) : round(stop * 360), 1:])


def test_window_reads_only_its_own_blocks():
    class Counting(io.BytesIO):
        count = 0

        def read(self, size=-1):
            self.count += len(data := super().read(size))
            return data

    noise = np.random.default_rng(0).integers(-99, 99, 1_000_000)
    stream = Counting(fast(noise))
    block = max(len(body) for _, _, body in split(stream.getvalue()))
    window = ecgcodec.open(stream).read(start=1000, stop=1010)
    np.testing.assert_array_equal(window.digital[:, 0], noise[360_000:363_600])
    assert stream.count < block + 6000


@pytest.mark.parametrize(
    "window",
    [
        {"start": -1},
        {"start": 9, "stop": 3},
        {"start": 1e9},
        {"start": 1, "sampfrom": 1},
        {"sampto": 1.5},
    ],
)
def test_impossible_window_is_refused(window):
    with pytest.raises(InputError):
        ecgcodec.read(fast(waves(5000)), **window)


def test_leads_are_chosen_by_name_ignoring_case_and_unknown_ones_list_the_known():
    data = fast(waves(50, 3), leads=["aVR", "aVF", "aVL"])
    chosen = ecgcodec.read(data, leads=["AVL", "avr"])
    np.testing.assert_array_equal(chosen.digital, waves(50, 3)[:, [2, 0]])
    with pytest.raises(InputError, match="aVR, aVF, aVL"):
        ecgcodec.read(data, leads=["V9"])


def test_arrays_of_a_recording_refuse_edits_that_would_be_lost():
    with pytest.raises(ValueError, match="read-only"):
        ecgcodec.read(fast(waves(9))).digital[0] = 1


def test_re_encoding_keeps_shape_and_dtype(tmp_path):
    ecgcodec.write(tmp_path / "a.ecgz", ecgcodec.read(fast(np.arange(9, dtype="u1"))), level="fast")
    decoded = ecgcodec.decompress(tmp_path / "a.ecgz")
    np.testing.assert_array_equal(decoded, np.arange(9, dtype="u1"), strict=True)


def test_write_replaces_an_ecgz_and_nothing_else(tmp_path):
    (tmp_path / "a.dat").write_bytes(b"precious")
    with pytest.raises(OutputError):
        ecgcodec.write(tmp_path / "a.dat", [1, 2], 360, level="fast")
    for value in (1, 2):
        ecgcodec.write(tmp_path / "a.ecgz", [value], 360, level="fast")
    assert ecgcodec.decompress(tmp_path / "a.ecgz").tolist() == [2]
    assert (tmp_path / "a.dat").read_bytes() == b"precious"


def _check_window(reader):
    assert np.array_equal(reader.read(start=600, stop=601).digital, LONG[216_000:216_360])


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("as_object", [False, True])
def test_open_file_survives_fork_and_pickle(tmp_path, as_object):
    (path := tmp_path / "a.ecgz").write_bytes(fast(LONG))
    with path.open("rb") as file, ecgcodec.open(file if as_object else path) as reader:
        reader.read(start=0, stop=500)
        child = multiprocessing.get_context("fork").Process(target=_check_window, args=(reader,))
        child.start()
        child.join(120)
        assert child.exitcode == 0
        _check_window(pickle.loads(pickle.dumps(reader)))


@pytest.mark.parametrize("scale", [1, 0.5])
def test_units_may_be_an_array(scale):
    data = ecgcodec.compress(waves(50) * scale, 360, level="fast", unit=np.array(["mV", "uV"]))
    assert [signal.unit for signal in ecgcodec.read(data).signals] == ["mV", "uV"]


@pytest.mark.parametrize("invalid", [np.uint16(0), np.uint32(0)])
def test_invalid_value_of_a_wide_unsigned_array_may_be_a_numpy_scalar(invalid):
    data = ecgcodec.compress(np.array([0, 2**32 - 1], "u4"), 360, level="fast", invalid=invalid)
    np.testing.assert_array_equal(ecgcodec.read(data).physical[:, 0], [np.nan, 2**32 - 1])


@pytest.mark.parametrize(
    "call",
    [
        lambda: ecgcodec.compress([1], 360, gain=10**400),
        lambda: ecgcodec.write("a\0b", [1], 360),
        lambda: ecgcodec.recover(b"", io.BytesIO()),
        lambda: ecgcodec.rdsamp(100),
    ],
)
def test_arguments_of_the_wrong_kind_get_our_error(call):
    with pytest.raises(ecgcodec.EcgCodecError):
        call()


def test_writing_to_a_text_stream_is_our_error():
    with pytest.raises(ecgcodec.EcgCodecError, match="'wb'"):
        ecgcodec.write(io.StringIO(), np.arange(9), fs=360)


def test_an_array_that_looks_transposed_gets_a_warning():
    with pytest.warns(ecgcodec.EcgCodecWarning, match=r"looks like \(leads, frames\)"):
        ecgcodec.compress(np.zeros((12, 500), np.int16), 500, level="fast")
