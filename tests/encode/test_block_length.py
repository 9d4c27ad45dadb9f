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


@pytest.fixture
def decoded(monkeypatch):
    seen, decode = [], DecodedSamples._decode
    monkeypatch.setattr(
        DecodedSamples, "_decode", lambda s, blocks: seen.extend(blocks) or decode(s, blocks)
    )
    return seen


@pytest.mark.parametrize(("first", "again"), [([0], []), ([0, 1], range(5))])
def test_a_long_read_keeps_its_blocks_only_for_the_leads_that_it_left(decoded, first, again):
    samples = waves(600_000)
    source = open_stored(ecgcodec.compress(samples, 360, level="fast"), threads=1).source
    np.testing.assert_array_equal(source.read(first, 0, len(samples)).T, samples[:, first])
    np.testing.assert_array_equal(source.read([1], 0, len(samples))[0], samples[:, 1])
    assert [number for _, number in decoded] == [*range(6), *again]


def test_neighbouring_windows_decode_each_block_once(decoded):
    reader = ecgcodec.open(ecgcodec.compress(waves(7200), 360, block=2, level="fast"), threads=1)
    for start in (5, 5.5, 7, 3, 5):
        window = reader.read(start, start + 2).digital
        np.testing.assert_array_equal(window, waves(7200)[round(360 * start) :][:720])
    assert sorted(decoded) == [(0, 1), (0, 2), (0, 3), (0, 4)]
