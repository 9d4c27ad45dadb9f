import csv
import io

import numpy as np
import pytest

import ecgcodec
from ecgcodec.quality.wedd import wedd
from ecgcodec.testing import synthetic_ecg

RECORDING = synthetic_ecg(30).recording()


def test_each_codec_runs_with_its_options_at_each_bound_on_the_window():
    codecs = ["mlp-predictor:order=1,epochs=1", "fan:decompressor=spline", "auto"]
    result = ecgcodec.bench(
        RECORDING, codecs, max_error=[2, 6], prd=3, leads="V5", start=5, stop=25
    )
    assert [(line.codec, line.bound) for line in result.summary[2:]] == [
        ("mlp-predictor:order=1,epochs=1", None),
        *(
            (codec, bound)
            for bound in ("prd=3", "max_error=2", "max_error=6")
            for codec in codecs[1:]
        ),
    ]
    part = ecgcodec.Recording(RECORDING.select("V5").window(5, 25).signals)
    data = ecgcodec.compress(part, codec="fan", options={"decompressor": "spline"}, max_error=6)
    (lead,), row = ecgcodec.compare(part, data, beats=False).leads, result.records[-2]
    assert (row.bytes, row.prd, row.rms, row.max_error) == (len(data), lead.prd, lead.rms_counts, 6)
    assert row.quality_score == pytest.approx(12 * 7200 / (8 * len(data)) / lead.prd)
    assert result.plot("wedd").axes[0].get_xlabel().startswith("WEDD")
    assert result.to_csv(records=True).startswith("record,codec,bound,")


def test_the_command_writes_csv_with_the_fidelity(cli, tmp_path):
    ecgcodec.write(path := tmp_path / "x.ecgz", RECORDING)
    codecs = "fan:tolerance=3,decompressor=spline,fast"
    printed = cli(
        "bench", path, "--codecs", codecs, "--prdn", "none", "--leads", 0, "--fidelity", "--csv"
    )
    *_, exact, lossy = csv.DictReader(io.StringIO(printed.stdout))
    assert (exact["codec"], lossy["codec"]) == ("fast", "fan:tolerance=3,decompressor=spline")
    assert float(lossy["beats_kept"]) == 100 and 0 < float(lossy["wedd"]) < float(lossy["prdn"])


def test_wedd_is_the_prd_of_a_scaled_signal_and_forgives_error_where_the_ecg_has_no_energy():
    lead = synthetic_ecg(30).samples[:, 0] - synthetic_ecg(30).samples[:, 0].mean()
    assert wedd(lead, 0.9 * lead) == pytest.approx(10)
    assert wedd(lead, lead + 0.1 * lead.std() * (-1) ** np.arange(len(lead))) < 1
    assert wedd(np.zeros(999), np.ones(999)) is None
