import gzip
import warnings

import numpy as np
import pytest

import ecgcodec
from array_sources import VALUES, gzipped_table, hdf5
from ecgcodec.errors import SourceError
from ecgcodec_builtin.formats.shared import blobs
from records import contents, write_record
from sources import OPTIONS, SAMPLES, waves


def zip_up(path):
    (zipped := path.with_name(path.name + ".gz")).write_bytes(gzip.compress(path.read_bytes()))
    path.unlink()
    return zipped


@pytest.mark.parametrize("kind", SAMPLES)
def test_gzipped_file_reads_as_the_plain_one_and_restores_exactly_or_within_a_bound(kind, tmp_path):
    warnings.filterwarnings("ignore", ".*not the original")
    plain = ecgcodec.read(path := SAMPLES[kind](tmp_path), **OPTIONS[kind])
    source = ecgcodec.read(path := zip_up(path), **OPTIONS[kind])
    packed, lossy = ecgcodec.compress(source, level="fast"), ecgcodec.compress(source, max_error=2)
    assert ecgcodec.restore(packed, tmp_path / "a")[0].read_bytes() == path.read_bytes()
    (restored,) = ecgcodec.restore(lossy, tmp_path / "b")
    changed = ecgcodec.read(gzip.decompress(restored.read_bytes()), **OPTIONS[kind])
    for ours, theirs in ((changed, ecgcodec.read(lossy)), (ecgcodec.read(packed), plain)):
        np.testing.assert_allclose(ours.signals[0].physical, theirs.signals[0].physical)
    for again in map(ecgcodec.read, (packed, lossy)):
        assert (again.group_starts, again.comments) == (plain.group_starts, plain.comments)
        assert again.annotations == plain.annotations


@pytest.mark.parametrize("zipped", [(".hea",), (".hea", ".dat")], ids=str)
def test_files_that_a_gzipped_header_names_may_be_gzipped_too(zipped, tmp_path):
    warnings.filterwarnings("ignore", ".*not the original")
    header = write_record(tmp_path / "in", samples=waves(400))
    first, *_ = [zip_up(header.with_suffix(suffix)) for suffix in zipped]
    source = ecgcodec.read(first)
    np.testing.assert_array_equal(source.digital, waves(400))
    ecgcodec.restore(ecgcodec.compress(source), tmp_path / "a")
    assert contents(tmp_path / "a") == contents(tmp_path / "in")
    lossy, *_ = ecgcodec.restore(ecgcodec.compress(source, max_error=2), tmp_path / "b")
    np.testing.assert_allclose(ecgcodec.read(lossy).digital, waves(400), atol=2)


def test_rm_keeps_a_gzipped_file_that_another_header_names(cli, tmp_path):
    header = write_record(tmp_path, samples=waves(400))
    (tmp_path / "other.hea").write_bytes(header.read_bytes())
    data = zip_up(header.with_suffix(".dat"))
    zip_up(tmp_path / "other.hea")
    assert cli("encode", zip_up(header), "--rm").exit_code == 0
    assert {path.name for path in tmp_path.glob("*.gz")} == {data.name, "other.hea.gz"}


def test_several_streams_and_padding_are_read_in_windows(monkeypatch):
    monkeypatch.setattr(blobs, "_PIECE_BYTES", 1000)
    plain = hdf5()
    data = b"".join(gzip.compress(plain[at : at + 2500]) for at in range(0, len(plain), 2500))
    window = ecgcodec.read(data + bytes(99), sampfrom=300, sampto=650)
    np.testing.assert_array_equal(window.physical, VALUES[300:650])


def test_options_reach_the_format_inside():
    recording = ecgcodec.read(gzipped_table(), fs=100, format_options={"skip": 12})
    assert (recording.fs, len(recording.digital)) == (100, 690)


def test_file_that_is_cut_short_or_holds_no_known_format_is_a_clear_error(tmp_path):
    with pytest.raises(SourceError, match="ends early"):
        ecgcodec.read(gzipped_table()[:-9])
    (path := tmp_path / "a.gz").write_bytes(gzip.compress(bytes(range(256))))
    with pytest.raises(SourceError, match="none of the known formats"):
        ecgcodec.read(path)
