import re
from pathlib import Path

import numpy as np
import pytest

from ecgcodec.registry import (
    BlockShape,
    CodecPlugin,
    CoderPlugin,
    DecompressorPlugin,
    Points,
    choose,
    find,
    installed,
)

SPEC = Path(__file__).parents[4] / "spec"


def example(page):
    """Return the lists of numbers in a page's example, and the rows of its table."""
    text = (SPEC / page).read_text().split("## Example")[1]
    lists = re.findall(r"`(?:\w = )?([-\d, ]+)`", text.split("|")[0])
    rows = re.findall(r"^\| `?([^`|]+?)`? \| `(.+)` \|$", text, re.MULTILINE)
    assert rows
    return [np.array(numbers.split(","), np.int64) for numbers in lists], rows


@pytest.mark.parametrize("name", ["fan", "mlp-predictor"])
def test_example_block_decodes_as_stated(name):
    (samples,), rows = example(f"codecs/{name}.md")
    sections = {int(section): bytes.fromhex(data) for section, data in rows}
    decoded = find(CodecPlugin, name).worker.decode(sections, BlockShape(1, len(samples)))
    np.testing.assert_array_equal(decoded[0], samples)


def test_coder_examples_decode_as_stated():
    (values,), rows = example("coders.md")
    for name, data in rows:
        decoded = choose(CoderPlugin, name)[0].worker.decode(bytes.fromhex(data), len(values))
        np.testing.assert_array_equal(decoded, values)


def test_decompressor_examples_expand_as_stated():
    points, rows = example("decompressors.md")
    for name, samples in rows:
        plugin, options = choose(DecompressorPlugin, name)
        assert ", ".join(map(str, plugin.worker.expand(Points(*points), options))) == samples


def test_every_published_codec_has_a_page_with_its_id():
    published = [p for p in installed(CodecPlugin) if p.id in range(20, 60)]
    assert len(published) == 19
    for plugin in published:
        page = (SPEC / "codecs" / f"{plugin.name}.md").read_text()
        versions = {1: "version 1", 2: "versions 1 and 2"}[plugin.version]
        assert f"Codec {plugin.id}, {versions}." in page
