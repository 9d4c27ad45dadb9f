import numpy as np
import pytest

import ecgcodec
from ecgcodec.errors import DamagedError, EcgCodecError, IncompleteError, LimitError, VersionError
from records import bodies, flipped, join, split, write_record
from sources import waves

BLOCK, ENVELOPE = 3, 4
FRAMES = 40_960  # At 25 Hz, five blocks.


@pytest.fixture
def small(tmp_path):
    return ecgcodec.compress(ecgcodec.read(write_record(tmp_path, samples=waves(40))), level="fast")


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    header = write_record(tmp_path_factory.mktemp("many"), samples=waves(FRAMES), fs=25)
    return ecgcodec.compress(ecgcodec.read(header), level="fast")


def test_every_flipped_bit_is_detected(small):
    for position in range(len(small)):
        for bit in range(8):
            with pytest.raises(DamagedError):
                ecgcodec.decompress(flipped(small, position, bit))


def test_every_cut_is_detected_as_incomplete(small):
    for length in range(len(small)):
        with pytest.raises(IncompleteError):
            ecgcodec.read(small[:length])


@pytest.mark.parametrize("copies", [0, 1])
def test_appended_tail_is_detected(small, many, copies):
    for data in (small, many):
        with pytest.raises(DamagedError, match="stray bytes"):
            ecgcodec.read(data + (data * copies or b"\0"), start=0, stop=0.1)


def test_damage_to_any_record_of_an_indexed_file_fails_a_whole_read(many):
    for offset, _, body in split(many):
        for position in (offset + 3, offset + 15 + len(body) // 2):
            with pytest.raises(DamagedError):
                ecgcodec.read(flipped(many, position))


def test_window_is_right_or_refused_wherever_the_damage_lies(many):
    refused = 0
    for offset, _, body in split(many):
        try:
            window = ecgcodec.read(
                flipped(many, offset + 15 + len(body) // 2), sampfrom=9, sampto=99
            )
        except DamagedError:
            refused += 1
        else:
            np.testing.assert_array_equal(window.digital, waves(FRAMES)[9:99])
    assert 1 <= refused <= 4  # Its block, and at most the header, the index and the end.


def test_records_that_are_dropped_swapped_or_foreign_are_detected(many):
    other = ecgcodec.compress(waves(FRAMES, seed=1), 25, level="fast")
    a, b, c = [offset for offset, kind, _ in split(many) if kind == BLOCK][1:4]
    x, y = [offset for offset, kind, _ in split(other) if kind == BLOCK][1:3]
    for middle in (many[b:c], many[b:c] + many[a:b], other[x:y] + many[b:c]):
        with pytest.raises(DamagedError):
            ecgcodec.decompress(many[:a] + middle + many[c:])


def test_wrong_payload_under_right_checksums_is_caught_by_the_sample_checksum(small):
    records = [(k, flipped(b, len(b) - 20, 3) if k == BLOCK else b) for k, b in bodies(small)]
    with pytest.raises(DamagedError):
        ecgcodec.decompress(join(records))


def test_newer_files_are_told_from_damaged_ones(small):
    records = bodies(small)
    assert len(ecgcodec.decompress(join([*records, (200, b"parity")], (1, 9)))) == 40
    for data in (join(records, (2, 0)), join([*records, (100, b"")])):
        with pytest.raises(VersionError, match="upgrade"):
            ecgcodec.decompress(data)


def test_claimed_lengths_are_refused_without_allocating():
    huge = bytes([0x80] * 8 + [0x20])  # 2**61
    header = b"\0\0" + b"\1\0\1\1\0\1\0" + huge + b"\1" + b"\1\0" + b"\1\1\0\0\x10\0"
    header += b"\1\1\1\2\0" + b"\1\1\3\1" + b"\0"
    with pytest.raises(DamagedError, match="do not hold"):
        ecgcodec.read(join([(1, header)]))
    only_gap = header.replace(b"\1\0" + huge, b"\1" + huge + b"\0")
    with pytest.raises(LimitError):
        _ = ecgcodec.read(join([(1, only_gap)])).physical


def test_recover_loses_only_the_block_that_was_hit(many, tmp_path):
    for number, (offset, kind, body) in enumerate(split(many)):
        for position in (offset + 8, offset + 15 + len(body) // 2):
            target = tmp_path / f"{number}-{position}.ecgz"
            lost = ecgcodec.recover(flipped(many, position), target)
            ecgcodec.verify(target)
            recording = ecgcodec.read(target)
            missing = np.isnan(recording.physical[:, 0])
            assert missing.sum() == (FRAMES // 5 if kind == BLOCK else 0)
            np.testing.assert_array_equal(recording.digital[~missing], waves(FRAMES)[~missing])
            assert bool(lost) == (kind in (BLOCK, ENVELOPE)) == (recording.envelope is None)
            assert len(recording.annotations) == (0 if kind == ENVELOPE else 2)
            if kind == BLOCK:
                assert [(lost[0].start * 25, lost[0].stop * 25)] == recording.signals[0].gaps


def test_recover_survives_a_wiped_start_a_cut_end_and_lost_bytes(many, tmp_path):
    second = [offset for offset, kind, _ in split(many) if kind == BLOCK][1]
    harmed = {
        1: bytes(200) + many[200:],
        4: many[: second + 50],
        0: many + b"tail",
        2: many[: second - 30] + many[second + 30 :],
    }
    for blocks, data in harmed.items():
        ecgcodec.recover(data, tmp_path / f"{blocks}.ecgz")
        missing = np.isnan(ecgcodec.read(tmp_path / f"{blocks}.ecgz").physical[:, 0])
        assert missing.sum() == blocks * FRAMES // 5


def test_recovered_array_never_passes_a_gap_off_as_samples(tmp_path):
    data = ecgcodec.compress(waves(FRAMES), 25, level="fast")
    ecgcodec.recover(flipped(data, len(data) // 2), tmp_path / "r.ecgz")
    with pytest.raises(EcgCodecError, match="gaps"):
        ecgcodec.decompress(tmp_path / "r.ecgz")


def test_recover_says_when_nothing_is_left(tmp_path):
    with pytest.raises(DamagedError, match="no header"):
        ecgcodec.recover(bytes(500), tmp_path / "r.ecgz")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("floats", [True, False])
def test_recovered_array_never_passes_its_stored_counts_off_as_elements(tmp_path, floats):
    if floats:
        array, described = waves(FRAMES) / 200, {}
        array[7] = np.nan
    else:
        array, described = (waves(FRAMES).astype(np.int64) + 3 * 2**30).astype("u4"), {"invalid": 0}
    data = ecgcodec.compress(array, 25, level="fast", **described)
    lost = ecgcodec.recover(flipped(data, len(data) // 2), tmp_path / "r.ecgz")
    assert ("floats" in str(lost[-1])) == floats
    with pytest.raises(EcgCodecError, match="gaps"):
        ecgcodec.decompress(tmp_path / "r.ecgz")
    np.testing.assert_array_equal(ecgcodec.read(tmp_path / "r.ecgz").physical[:99], array[:99])


def test_recover_lists_another_file_that_it_leaves_out(small, many, tmp_path):
    (lost,) = ecgcodec.recover(small + many, tmp_path / "r.ecgz")
    assert "other files" in str(lost) and (tmp_path / "r.ecgz").stat().st_size < len(many)
