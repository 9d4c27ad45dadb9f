"""HDF5, MAT and .npz files, against h5py, scipy, mat73, numpy and Octave."""

import datetime as dt
import gzip
import io
import pickle
import random
import shutil
import subprocess
import sys
import warnings
from fractions import Fraction

import h5py
import mat73
import numpy as np
import pytest
from scipy.io import loadmat

import ecgcodec
from array_sources import COUNTS, FACTS, VALUES, every_form, hdf5, mat, mat_73, npz
from ecgcodec import EcgCodecWarning
from ecgcodec.decode.stored_file import open_stored
from ecgcodec.errors import (
    BrokenPluginError,
    EcgCodecError,
    MissingPluginError,
    SourceError,
    UsageError,
)
from ecgcodec_builtin.formats.arrays import items
from sources import rebuilt, waves

pytestmark = pytest.mark.filterwarnings("error::ecgcodec.EcgCodecWarning")
FORMS = every_form()
STACK = np.stack([waves(1100, 3, seed) for seed in range(5)])
WRITERS = {
    "hdf5": lambda **arrays: hdf5(arrays.pop("ecg", 0), {}, arrays),
    "mat": lambda **arrays: mat(arrays),
    "npz": npz,
}


def labels(recording):
    return [(signal.name, signal.unit) for signal in recording.signals]


def their_values(form, path):
    if form.startswith("hdf5"):
        with h5py.File(path) as root:
            return root["ecg"][()].T if "tiles" in form else root["ecg"][()]
    if form.startswith("mat"):
        return (mat73.loadmat if "73" in form else loadmat)(path)["ecg"]
    if form.startswith("npz"):
        with np.load(path) as arrays:
            return arrays["ecg"]
    return np.loadtxt(gzip.decompress(path.read_bytes()).decode().splitlines()[2:], delimiter=",")


@pytest.mark.parametrize("form", FORMS)
def test_file_is_known_by_content_and_has_its_rate_names_and_units(form):
    recording = pickle.loads(pickle.dumps(ecgcodec.open(FORMS[form]).recording))
    assert (recording.fs, labels(recording)) == (250, [("I", "mV"), ("II", "mV"), ("V1", "mV")])
    np.testing.assert_array_equal(recording.physical, VALUES)
    window = ecgcodec.read(FORMS[form], leads=["V1"], sampfrom=250, sampto=600)
    np.testing.assert_array_equal(window.physical, VALUES[250:600, 2:])


@pytest.mark.parametrize("form", FORMS)
def test_lossless_file_restores_the_bytes_which_are_kept_only_if_compressed(form, tmp_path):
    packed = ecgcodec.compress(ecgcodec.read(FORMS[form]), level="fast")
    assert open_stored(packed).embedded == form.endswith("packed")
    (path,) = ecgcodec.restore(packed, tmp_path)
    assert path.read_bytes() == FORMS[form]
    np.testing.assert_array_equal(ecgcodec.read(packed).physical, their_values(form, path))


@pytest.mark.parametrize("form", FORMS)
def test_lossy_file_restores_to_one_that_other_readers_open(form, tmp_path):
    warnings.filterwarnings("ignore", ".*not the original")
    packed = ecgcodec.compress(ecgcodec.read(FORMS[form]), max_error="10uV")
    (path,) = ecgcodec.restore(packed, tmp_path)
    assert 0 < np.abs(their_values(form, path) - VALUES).max() < 0.010001
    again, decoded = ecgcodec.read(path), ecgcodec.read(packed)
    assert (again.fs, labels(again)) == (250, labels(decoded))
    np.testing.assert_array_equal(again.physical, decoded.physical)


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_floats_without_a_step_restore_exactly_or_keep_a_bound(write, tmp_path):
    warnings.filterwarnings("ignore", ".*not the original")
    values = VALUES + np.random.default_rng(0).normal(0, 1e-3, VALUES.shape)
    data = write(ecg=values, fs=250, units="mV")
    with pytest.warns(EcgCodecWarning, match="no common step"):
        recording = ecgcodec.read(data)
    assert ecgcodec.restore(ecgcodec.compress(recording), tmp_path)[0].read_bytes() == data
    packed = ecgcodec.compress(recording, max_error="10uV")
    assert 0.005 < np.abs(ecgcodec.read(packed).physical - values).max() <= 0.01
    assert len(packed) < len(data) / 5


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_several_likely_arrays_are_listed_and_the_option_chooses(write):
    data = write(raw=COUNTS, resp=COUNTS[:200, 0], fs=250)
    with pytest.raises(UsageError, match=r"raw \(int\d+ of shape \(700, 3\)\), resp.*array=NAME"):
        ecgcodec.read(data)
    with pytest.raises(UsageError, match="no array 'x'; choose from: raw"):
        ecgcodec.read(data, format_options={"array": "x"})
    one = ecgcodec.read(data, format_options={"array": "raw"})
    both = ecgcodec.read(data, format_options={"array": "raw,resp"})
    np.testing.assert_array_equal(one.digital, COUNTS)
    np.testing.assert_array_equal(both.group("resp").digital, COUNTS[:200, :1])
    assert rebuilt(one) == rebuilt(both) == data


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_times_ids_and_short_lists_are_no_candidates(write):
    others = {"time": np.arange(7000.0), "exam_id": np.arange(999), "rr": np.arange(40)}
    recording = ecgcodec.read(write(data=waves(7000, 1), **others), fs=250)
    np.testing.assert_array_equal(recording.digital, waves(7000, 1))


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_arrays_named_as_leads_are_the_leads_in_their_usual_order(write):
    data = write(V1=COUNTS[:, 2], aVR=COUNTS[:, 1], II=COUNTS[:, 0], Fs=250)
    recording = ecgcodec.read(data)
    assert [signal.name for signal in recording.signals] == ["II", "aVR", "V1"]
    np.testing.assert_array_equal(recording.digital, COUNTS)
    assert rebuilt(recording) == data


@pytest.mark.parametrize(
    ("attributes", "others"),
    [
        ({"Sampling Rate": np.int32(250)}, {}),
        ({"sample_rate_hz": "250 Hz"}, {}),
        ({"sfreq": 250.0}, {"fs": 1}),
        ({}, {"ecg_fs": 250, "fs": 1}),
        ({}, {"meta/fs": 250}),
        ({}, {"isi": 4, "isi_units": "ms"}),
    ],
    ids=str,
)
def test_rate_is_the_one_stated_nearest_to_the_array(attributes, others):
    assert ecgcodec.read(hdf5(COUNTS, attributes, others)).fs == 250


@pytest.mark.parametrize("others", [{}, {"fs": 250, "rate": 500}, {"b/x": COUNTS, "b/fs": 25}])
def test_rate_that_is_missing_unclear_or_another_arrays_is_asked_for(others):
    with pytest.raises(UsageError, match="--fs"):
        ecgcodec.read(hdf5(COUNTS, {}, others), format_options={"array": "/ecg"})


@pytest.mark.parametrize(
    "stated", [{"adc_gain": 200, "baseline": 1024}, {"scale_factor": 0.005, "add_offset": -5.12}]
)
def test_gain_with_a_known_meaning_calibrates_counts(stated):
    recording = ecgcodec.read(hdf5(COUNTS + 1024, FACTS | stated))
    np.testing.assert_allclose(recording.physical, VALUES, atol=1e-12)


def test_bare_gain_leaves_counts_uncalibrated_until_the_option_settles_it():
    data = hdf5(COUNTS, FACTS | {"gain": 200})
    with pytest.warns(EcgCodecWarning, match="gain=N"):
        assert not ecgcodec.read(data).signals[0].calibrated
    np.testing.assert_array_equal(
        ecgcodec.read(data, format_options={"gain": 200}).physical, VALUES
    )


def test_field_of_a_struct_is_found_and_the_patient_is_not_read():
    fields = {"name": "Doe", "age": 52, "data": VALUES[:, 0], "fs": 250, "comment": "at rest"}
    data = mat({"ECG": fields, "start_time": "2021-03-14T09:30:00"})
    recording = ecgcodec.read(data, format_options={"array": "ECG.data"})
    assert (labels(recording), recording.comments) == ([("lead 1", "")], ("at rest",))
    assert recording.start_time == dt.datetime(2021, 3, 14, 9, 30)
    assert rebuilt(ecgcodec.read(data)) == data


@pytest.mark.parametrize("keywords", [{"level": "fast"}, {"max_error": 2}], ids=str)
@pytest.mark.parametrize(
    "write",
    [
        lambda: hdf5(STACK, {}, {"exam_id": np.arange(5)}),
        lambda: hdf5(STACK / 200, {}, chunks=(2, 300, 2)),
        lambda: hdf5(STACK.transpose(0, 2, 1), {}, chunks=(1, 3, 1100), maxshape=(None, 3, 1100)),
        lambda: hdf5(STACK, {}, chunks=(2, 300, 1), compression="lzf"),
        lambda: mat({"ecg": STACK}),
        lambda: mat_73(STACK / 200),
        lambda: npz(np.savez_compressed, ecg=STACK),
    ],
)
def test_stack_is_read_by_record_and_restores(write, keywords, tmp_path, monkeypatch):
    monkeypatch.setattr(items, "PIECE_BYTES", 1)
    warnings.filterwarnings("ignore", ".*(not the original|is a stack)")
    data = write()
    packed = ecgcodec.compress(ecgcodec.read(data, fs=250), **keywords)
    (path,) = ecgcodec.restore(packed, tmp_path)
    bound = keywords.get("max_error", 0)
    assert bound or path.read_bytes() == data
    for recording in (ecgcodec.read(packed), ecgcodec.read(path, fs=250)):
        assert recording.record_count == 5
        np.testing.assert_allclose(recording.record(3).digital, STACK[3], atol=bound)


@pytest.mark.parametrize("chunks", [(64, 2), (1000, 1), (700, 3)], ids=str)
@pytest.mark.parametrize("transposed", [False, True])
def test_chunks_are_read_as_h5py_reads_them_even_if_never_written(chunks, transposed, monkeypatch):
    monkeypatch.setattr(items, "PIECE_BYTES", 600)
    order = slice(None, None, -1 if transposed else 1)
    with h5py.File(file := io.BytesIO(), "w") as root:
        storage = {"chunks": chunks[order], "maxshape": (None, None), "fillvalue": -7}
        dataset = root.create_dataset("ecg", (700, 3)[order], ">i2", **storage)
        written = COUNTS[:300, :2]
        dataset[(slice(300), slice(2))[order]] = written.T if transposed else written
        expected = dataset[()].T if transposed else dataset[()]
    recording = ecgcodec.read(file.getvalue(), fs=250)
    np.testing.assert_array_equal(recording.digital, expected)
    assert rebuilt(recording) == file.getvalue()


def test_dataset_stored_in_another_file_is_not_read(tmp_path):
    (other := tmp_path / "other.bin").write_bytes(bytes(2000))
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root.create_dataset("ecg", (1000,), "i2", external=[(str(other), 0, 2000)])
    with pytest.raises(SourceError, match="no array"):
        ecgcodec.read(tmp_path / "a.h5", fs=250)


def test_dataset_that_claims_more_than_was_written_is_refused():
    with pytest.raises(SourceError, match="never written"):
        ecgcodec.read(hdf5(None, shape=(10**12,), dtype="f4", chunks=(1000,)))


@pytest.mark.parametrize("damaged", [bytes(16), b"\1" + bytes(7) + b"\xf0" + b"\xff" * 7])
def test_heap_that_the_library_would_walk_for_ever_is_refused(damaged):
    data = FORMS["hdf5"]
    at = data.index(b"GCOL") + 16
    with pytest.raises(SourceError, match="heap"):
        ecgcodec.read(data[:at] + damaged + data[at + 16 :])


def test_hdf5_without_h5py_says_what_to_install_and_still_restores(monkeypatch, tmp_path):
    packed = [ecgcodec.compress(ecgcodec.read(FORMS[form])) for form in ("hdf5", "hdf5-packed")]
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(MissingPluginError, match=r"^[^\n]*pip install 'ecgcodec\[hdf5\]'$"):
        ecgcodec.read(FORMS["hdf5"])
    restored = (ecgcodec.restore(data, tmp_path / str(n))[0] for n, data in enumerate(packed))
    assert [path.read_bytes() for path in restored] == [FORMS["hdf5"], FORMS["hdf5-packed"]]


def test_signal_file_of_a_wfdb_record_points_to_its_header(tmp_path):
    (tmp_path / "a.mat").write_bytes(mat({"val": COUNTS.T}, format="4"))
    (tmp_path / "a.hea").touch()
    with pytest.raises(UsageError, match=r"name its header, a\.hea"):
        ecgcodec.read(tmp_path / "a.mat")


@pytest.mark.parametrize("form", [form for form in FORMS if form.startswith(("npz", "gzip"))])
def test_changed_bit_under_a_checksum_is_an_error(form):
    data = bytearray(FORMS[form])
    data[len(data) // 3] ^= 4
    with pytest.raises(SourceError, match="broken"):
        ecgcodec.read(bytes(data), format=form.partition("-")[0])


@pytest.mark.parametrize(
    "form", [form for form in FORMS if "hdf5" not in form and "73" not in form]
)
def test_damaged_file_is_a_clear_error_or_rebuilds(form):
    warnings.simplefilter("ignore")
    sound, chance = FORMS[form], random.Random(1)
    for trial in range(80):
        data = bytearray(sound[: chance.randrange(1, len(sound))] if trial % 4 == 0 else sound)
        data[chance.randrange(-300, 300) % len(data)] = chance.choice(b"\0\1\x0e\x7f\xff")
        try:
            recording = ecgcodec.read(bytes(data), format=form.partition("-")[0], fs=250)
        except EcgCodecError as error:
            assert not isinstance(error, BrokenPluginError)
        else:
            assert not recording.envelope.reproducible or rebuilt(recording) == data


def exported(tmp_path):
    note = ecgcodec.Annotation(Fraction(3, 2), "V", "early")
    source = ecgcodec.read(hdf5(VALUES, FACTS | {"units": ["mV", "µV", ""]})).replace(
        name="a",
        start_time=dt.datetime(2021, 3, 14, 9, 30),
        comments=["at rest"],
        annotations=[note] * 40,
    )
    return source, ecgcodec.export(source, tmp_path, "mat")[0]


def test_export_to_mat_reads_back_alike(tmp_path):
    source, path = exported(tmp_path)
    again, theirs = ecgcodec.read(path), loadmat(path, simplify_cells=True)
    assert (again.fs, labels(again)) == (250, labels(source))
    assert (again.start_time, again.comments) == (source.start_time, source.comments)
    np.testing.assert_array_equal(again.physical, VALUES)
    np.testing.assert_array_equal(theirs["signal"], VALUES)
    assert (theirs["annotations"]["time"][0], theirs["annotations"]["label"][0]) == (1.5, "V")


def test_stack_is_exported_to_mat_as_records_by_frames_by_leads(tmp_path):
    with pytest.warns(EcgCodecWarning, match="is a stack"):
        (path,) = ecgcodec.export(ecgcodec.read(npz(ecg=STACK, fs=250)), tmp_path, "mat")
    np.testing.assert_array_equal(loadmat(path)["signal"], STACK)


@pytest.mark.skipif(not shutil.which("octave"), reason="needs Octave")
def test_octave_loads_an_export_and_what_it_saves_is_read(tmp_path):
    source, path = exported(tmp_path)
    script = (
        f"load {path.name}; printf('%d %d %g %s %s %.3f', size(signal), fs, names{{3}}, "
        "units{2}, signal(9, 2)); save -v7 seven.mat; save -v6 six.mat; "
        "save -v4 four.mat signal fs"
    )
    said = subprocess.run(["octave", "-qf", "--eval", script], cwd=tmp_path, capture_output=True)
    assert said.stdout.decode() == f"700 3 250 V1 µV {VALUES[8, 1]:.3f}"
    for name in ("seven", "six", "four"):
        again = ecgcodec.read(tmp_path / f"{name}.mat")
        assert name == "four" or labels(again) == labels(source)
        np.testing.assert_array_equal(again.physical, VALUES)


def test_real_files_agree_with_h5py_and_scipy(data_dir):
    warnings.simplefilter("ignore")
    paths = [*(data_dir / "hdf5").iterdir(), *(data_dir / "mat").iterdir()]
    assert paths
    for path in paths:
        ours = ecgcodec.read(path, fs=500).physical
        if path.suffix == ".mat":
            variables = loadmat(path, simplify_cells=True)
            theirs = variables["ECG"]["data"].T if "ECG" in variables else variables["ecg"][:, None]
            np.testing.assert_allclose(ours, theirs, atol=1e-8)
            continue
        with h5py.File(io.BytesIO(path.read_bytes())) as root:
            first = next(iter(root.values()))
            theirs = first[()].T if "ecg" in root else first["raw/channel_1"][()]
        np.testing.assert_array_equal(ours.astype(theirs.dtype), theirs)
