import numpy as np
import pytest

import ecgcodec
from ecgcodec.decode.samples import DecodedSamples
from ecgcodec.decode.stored_file import open_stored
from ecgcodec.errors import UsageError
from sources import waves


@pytest.mark.parametrize("block", [2, 2.0, "2s", "0:02", "2000ms"])
def test_blocks_have_the_length_asked_for(block):
    data = ecgcodec.compress(waves(2500), 360, block=block, level="fast")
    assert open_stored(data).container.blocks[0]["size"].tolist() == [720, 720, 720, 340]
    np.testing.assert_array_equal(ecgcodec.decompress(data), waves(2500))


@pytest.mark.parametrize("block", [0, -1, "soon", float("nan"), float("inf")])
def test_a_block_that_is_no_length_is_refused(block):
    with pytest.raises(UsageError):
        ecgcodec.compress(waves(100), 360, block=block)


def test_neighbouring_windows_decode_each_block_once(monkeypatch):
    reader = ecgcodec.open(ecgcodec.compress(waves(7200), 360, block=2, level="fast"), threads=1)
    decoded, decode = [], DecodedSamples._decode
    monkeypatch.setattr(
        DecodedSamples, "_decode", lambda s, blocks: decoded.extend(blocks) or decode(s, blocks)
    )
    for start in (5, 5.5, 7, 3, 5):
        window = reader.read(start, start + 2).digital
        np.testing.assert_array_equal(window, waves(7200)[round(360 * start) :][:720])
    assert sorted(decoded) == [(0, 1), (0, 2), (0, 3), (0, 4)]
