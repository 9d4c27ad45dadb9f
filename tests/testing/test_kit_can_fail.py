import pytest

import toy_plugins as toys
from ecgcodec.errors import DamagedError
from ecgcodec.registry import CodecPlugin, CoderPlugin, DetectorPlugin, find, registered
from ecgcodec.testing import checks_for, freeze_vectors, replay_vectors


def check_of(plugin, name):
    return next(check for check in checks_for(plugin) if check.name == name)


def test_a_right_codec_passes_every_check():
    with registered(toys.codec(toys.Raw)):
        checks = checks_for(find(CodecPlugin, "raw"))
        for check in checks:
            check.run(5)
    assert len(checks) >= 4


@pytest.mark.parametrize(
    ("worker", "name", "error"),
    [
        (toys.Clipping, "round_trip", DamagedError),
        (toys.Counting, "same_bytes_twice", AssertionError),
        (toys.Trusting, "damaged_payload_gives_our_error", ValueError),
    ],
)
def test_a_broken_codec_fails_with_its_smallest_input(worker, name, error):
    with registered(plugin := toys.codec(worker)), pytest.raises(error) as caught:
        check_of(plugin, name).run(20)
    assert "samples" in "".join(caught.value.__notes__)


def test_a_hang_is_a_failure():
    with (
        registered(plugin := toys.codec(toys.Hanging)),
        pytest.raises(AssertionError, match="hangs"),
    ):
        check_of(plugin, "damaged_payload_gives_our_error").run(20, timeout=2)
    toys.Hanging.release.set()


def test_a_broken_coder_fails():
    class Narrow:
        def encode(self, values, options):
            return values.astype("<i2").tobytes()

        def decode(self, data, count):
            return memoryview(data).cast("h")

    plugin = CoderPlugin(name="narrow", id="toy.narrow", summary="A toy", load=Narrow)
    with pytest.raises(AssertionError, match="a value changed"):
        check_of(plugin, "round_trip").run(20)


def test_frozen_vectors_catch_a_changed_decoder(tmp_path):
    with registered(toys.codec(toys.Raw)):
        assert len(freeze_vectors("raw", tmp_path)) == replay_vectors(tmp_path) == 2
        assert freeze_vectors("raw", tmp_path) == []
    with registered(toys.codec(toys.Clipping, name="raw", id="toy.raw")):  # noqa: SIM117
        with pytest.raises(AssertionError, match="noise"):
            replay_vectors(tmp_path)


def test_the_command_shows_the_line_at_which_a_plugin_fails(cli):
    worker = type("Failing", (), {"detect": lambda *_: 1 / 0})
    with registered(DetectorPlugin(name="failing", summary="Fails", load=worker)):
        assert f"at {__file__}, line" in cli("plugins", "check", "failing").stdout
