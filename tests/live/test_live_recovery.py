import json
import re

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal

import ecgcodec
from ecgcodec.cli import group
from ecgcodec.container.reader import Container
from ecgcodec.decode.recover import recover
from ecgcodec.errors import DamagedError
from ecgcodec.recording import BytesBlob


@pytest.fixture
def recorded(path, ecg):
    """Blocks of 30, 30, 30 and 10 frames, in packets of 10, with a gap before the third."""
    with ecgcodec.Writer(path, fs=0.1) as writer:
        for number, packet in enumerate(np.split(ecg[:100, 0], 10)):
            writer.mark_gap(7 * (number == 6))
            writer.append(packet, time=number)
            writer.flush(sync=False)
    return path.read_bytes(), ecgcodec.read(path).signals[0].physical


def test_recovery_loses_at_most_the_block_that_was_hit_and_says_what(recorded, tmp_path):
    data, original = recorded
    target = tmp_path / "recovered.ecgz"
    for offset in range(0, len(data), 3):
        damaged = bytearray(data)
        damaged[offset] ^= 0x10
        lost = recover(damaged, target, overwrite=True)
        expected = original.copy()
        for item in lost:
            if item.start is not None:
                expected[round(item.start / 10) : round(item.stop / 10)] = np.nan
        recording = ecgcodec.read(target)
        assert_array_equal(recording.signals[0].physical, expected)
        assert np.isnan(expected).sum() <= 7 + 30
        assert 10 * len(ecgcodec.time_stamps(recording)) == np.isfinite(expected).sum()


def test_a_missing_block_is_not_taken_for_a_gap(recorded):
    data, _ = recorded
    offsets = Container(BytesBlob(data), "").blocks[0]["offset"].tolist()
    with pytest.raises(DamagedError, match="block is missing"):
        ecgcodec.read(data[: offsets[1]] + data[offsets[2] : offsets[3]], follow=True)


def test_the_commands_finish_and_describe_a_killed_recording(path, unfinished, ecg):
    unfinished(np.split(ecg[:390, 0], 3))
    path.write_bytes(path.read_bytes()[:-1])
    target, run = str(path.with_name("saved.ecgz")), CliRunner().invoke
    assert "anything after 2 s" in run(group, ["recover", str(path), "-o", target]).output
    assert_array_equal(ecgcodec.read(target).digital[:, 0], ecg[:260, 0])
    facts = json.loads(run(group, ["info", "--json", target]).stdout)
    assert (facts["codecs"], facts["samples"]) == ({"live": 1}, 260)
    assert 0 < facts["sections"]["pieces"] < facts["bytes"]


def test_a_zeroed_last_sector_is_reported_with_the_seconds_that_may_be_lost(path, unfinished, ecg):
    unfinished(np.split(ecg[: 130 * 60], 60), leads=2)
    path.write_bytes(path.read_bytes()[:-2048] + bytes(2048))
    with pytest.warns(ecgcodec.EcgCodecWarning, match="turned to zeros") as caught:
        kept = ecgcodec.open(path, follow=True).duration
    stated = float(re.search(r"about ([\d.]+) s", str(caught[0].message))[1])
    assert stated == pytest.approx(60 - kept, rel=0.3)
    assert "may be lost" in str(ecgcodec.recover(path, path.with_name("saved.ecgz"))[-1])
