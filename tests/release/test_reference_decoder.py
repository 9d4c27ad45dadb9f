import hashlib
import json
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecgcodec
from ecgcodec.testing import synthetic_ecg
from ecgcodec.testing.strategies import rates, sample_arrays
from records import contents, write_record
from sources import SAMPLES, waves

SPEC = Path(__file__).resolve().parents[2] / "spec"
DECODER = SPEC / "reference_decoder"
sys.path.insert(0, str(DECODER))
import ecgz_reference  # noqa: E402

LISTING = json.loads((SPEC / "vectors/vectors.json").read_text())
KINDS = {
    "DamagedError": "damaged",
    "IncompleteError": "incomplete",
    "VersionError": "newer",
    "LimitError": "limit",
    "MissingPluginError": "missing",
}
CODECS = [
    "fast",
    "default",
    "max",
    "live",
    "beats",
    "wavelet",
    "near-lossless",
    "mlp-predictor",
    "beat-autoencoder",
    "fan",
]
ITS_VECTORS = ("array", "bound", "example", "invalid", "record", "source", "unusual", *CODECS)
SETTINGS = [
    *({"codec": name} for name in CODECS),
    *({name: value} for name, value in {"max_error": 2, "rms": 4, "prd": 3, "prdn": 9}.items()),
    {"codec": "fan", "rms": 2},
]
BEATING = st.builds(
    lambda *shape: synthetic_ecg(*shape).samples,
    st.integers(5, 12),
    st.just(100),
    st.integers(1, 2),
    st.integers(0, 99),
)


@pytest.mark.parametrize("name", [name for name in LISTING if name.startswith(ITS_VECTORS)])
def test_vector_gives_its_frozen_hashes_or_error(name):
    frozen, data = LISTING[name], (SPEC / "vectors" / name).read_bytes()
    if "error" in frozen:
        with pytest.raises(ecgz_reference.Refused) as caught:
            ecgz_reference.decode(data).restore()
        assert caught.value.kind == KINDS[frozen["error"]]
        return
    decoded = ecgz_reference.decode(data)
    if "embedded" not in name:
        samples = b"".join(struct.pack(f"<{len(signal)}i", *signal) for signal in decoded.signals)
        assert hashlib.sha256(samples).hexdigest() == frozen["samples"]
    if frozen["files"] and name.startswith(("source-wfdb", "source-edf", "unusual")):
        assert {k: hashlib.sha256(v).hexdigest() for k, v in decoded.restore().items()} == frozen[
            "files"
        ]


@pytest.mark.parametrize("keywords", SETTINGS, ids=str)
@settings(max_examples=12)
@given(samples=sample_arrays(max_leads=12, dtypes=("int16", "int8", "int32")) | BEATING, fs=rates())
def test_both_decoders_give_the_same_samples(keywords, samples, fs):
    frames = (300 if keywords == {"codec": "max"} else 2400) // samples.shape[1]
    data = ecgcodec.compress(samples[:frames], fs, **keywords)
    assert ecgz_reference.decode(data).signals == ecgcodec.decompress(data).T.tolist()


@pytest.mark.parametrize("source", ["wfdb", "edf"])
def test_command_prints_csv_and_restores_with_the_standard_library_alone(tmp_path, source):
    (folder := tmp_path / "in").mkdir()
    path = (
        write_record(folder, samples=waves(400), storage=212)
        if source == "wfdb"
        else SAMPLES["edf"](folder)
    )
    ecgcodec.write(packed := tmp_path / "a.ecgz", recording := ecgcodec.read(path))
    command = [sys.executable, "-S", DECODER, packed]
    lines = subprocess.check_output(command, text=True).splitlines()
    np.testing.assert_array_equal(
        np.loadtxt(lines, delimiter=",", ndmin=2)[:, 0], recording.signals[0].digital
    )
    subprocess.run([*command, "--restore", tmp_path / "out"], check=True)
    assert contents(tmp_path / "out") == contents(folder)
