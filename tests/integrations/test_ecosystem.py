import pickle

import numcodecs
import numpy as np
import pytest
import xarray
import zarr

import ecgcodec
from ecgcodec.errors import DamagedError
from records import flipped, split, write_record
from sources import waves

CONFIG = {"fs": 360, "level": "fast"}


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("shape", "axis"), [((900,), 0), ((300, 3), 0), ((3, 300), 1), ((2, 90, 5), -2), ((0, 2), 0)]
)
def test_numcodecs_gives_the_same_memory_back(shape, axis, order):
    array = np.asarray(waves(900, 1)[: np.prod(shape)].reshape(shape), order=order)
    codec = numcodecs.get_codec({"id": "ecgz", "axis": axis, **CONFIG})
    data = codec.encode(array)
    assert numcodecs.get_codec(codec.get_config()).decode(data).tobytes() == array.tobytes("A")
    np.testing.assert_array_equal(codec.decode(data, np.empty_like(array)), array)


def test_damage_to_a_chunk_is_detected():
    codec = numcodecs.get_codec({"id": "ecgz", **CONFIG})
    data = codec.encode(waves(50, 3))
    for position in range(len(data)):
        with pytest.raises(DamagedError):
            codec.decode(flipped(data, position, 1))


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_finds_the_codec_and_reads_back(tmp_path, version):
    samples = waves(5000, 3)
    codecs = {"serializer": {"name": "ecgz", "configuration": CONFIG}, "compressors": None}
    if version == 2:
        codecs = {"compressors": numcodecs.get_codec({"id": "ecgz", **CONFIG}), "order": "F"}
    store = zarr.create_array(
        tmp_path, shape=samples.shape, chunks=(2000, 3), dtype="i2", zarr_format=version, **codecs
    )
    store[:] = samples
    np.testing.assert_array_equal(zarr.open_array(tmp_path)[1990:4500], samples[1990:4500])
    assert store.nbytes_stored() < samples.nbytes / 2


def test_xarray_decodes_only_the_window_that_is_indexed(tmp_path):
    samples = waves(250_000)
    data = ecgcodec.compress(samples, leads=["I", "II"], unit="mV", gain=200, **CONFIG)
    last = [offset for offset, kind, _ in split(data) if kind == 3][-1]
    (tmp_path / "x.ecgz").write_bytes(flipped(data, last + 50))
    dataset = pickle.loads(pickle.dumps(xarray.open_dataset(tmp_path / "x.ecgz")))
    assert dataset["II"].attrs["units"] == "mV"
    window = dataset["II"].isel(time=slice(720, 1080, 2))
    np.testing.assert_array_equal(window, samples[720:1080:2, 1] / 200)
    assert float(window.time[0]) == pytest.approx(2)
    assert dataset["I"].sel(time=10, method="nearest") == samples[3600, 0] / 200
    np.testing.assert_array_equal(dataset["I"][[5, 3]], samples[[5, 3], 0] / 200)
    np.testing.assert_array_equal(
        dataset["I"].sel(time=slice(10, 11))[:360], samples[3600:3960, 0] / 200
    )
    with pytest.raises(DamagedError):
        dataset.load()


def test_pandas_frame_has_leads_against_seconds(tmp_path):
    frame = ecgcodec.read(write_record(tmp_path)).to_pandas()
    assert list(frame.columns) == ["II", "V1"]
    assert frame.loc[1.0, "V1"] == waves(1200)[360, 1] / 200


def test_xarray_gives_no_other_time_than_was_asked_for(tmp_path):
    ecgcodec.write(tmp_path / "x.ecgz", waves(3600), leads=["I", "II"], **CONFIG)
    dataset = xarray.open_dataset(tmp_path / "x.ecgz")
    assert dataset.sel(time=slice(-9, -2)).sizes["time"] == 0
    assert dataset.sel(time=[-3, 2, 99], method="nearest").time.values == pytest.approx(
        [0, 2, 10 - 1 / 360]
    )
    for outside in (-3, 99):
        with pytest.raises(KeyError):
            dataset.sel(time=outside)
    twice = dataset.sel(time=slice(2, 6)).sel(time=slice(5, None))
    np.testing.assert_array_equal(twice["II"], waves(3600)[1800:2160, 1])


@pytest.mark.parametrize(
    "operation",
    [
        lambda a: a[a > 50],
        lambda a: a[::-1][a[::-1] > 50],
        lambda a: a[[1, 5, -1]],
        lambda a: a.where(a > 50, drop=True),
        lambda a: a[a > 50] + a,
        lambda a: a[:10] + a[5:20],
        lambda a: xarray.concat([a[:10], a[500:520], a[[700, 702]]], "time"),
        lambda a: xarray.concat([a[:10], a[5:20]], "lead", join="outer"),
        lambda a: a.rename(time="t").sel(t=[1, 2]),
        lambda a: a.sel(time=xarray.DataArray([1.0, 2.0], dims="beat")),
        lambda a: a.sel(time=1.001, method="pad"),
        lambda a: a.reindex(time=[1.0, 2.0, 99.0]),
        lambda a: a.reindex(time=[1.001, 99.0], method="nearest", tolerance=0.1),
        lambda a: a[a > 50].reindex(time=[1.0, 2.0]),
        lambda a: xarray.DataArray([5.0, 6.0], {"time": [0.0, 0.5]}).reindex_like(a),
        lambda a: a + xarray.DataArray([5.0, 6.0], {"time": [0.0, 0.5]}),
        lambda a: pickle.loads(pickle.dumps(a[a > 50])).copy().roll(time=2, roll_coords=True),
    ],
)
def test_xarray_gives_what_it_gives_with_plain_times(tmp_path, operation):
    ecgcodec.write(tmp_path / "x.ecgz", waves(3600), leads=["I", "II"], **CONFIG)
    plain = xarray.DataArray(waves(3600)[:, 0] * 1.0, {"time": np.arange(3600) / 360})
    result, expected = operation(xarray.open_dataset(tmp_path / "x.ecgz")["I"]), operation(plain)
    np.testing.assert_array_equal(result, expected)
    for name in expected.coords:
        np.testing.assert_array_equal(result[name], expected[name])
