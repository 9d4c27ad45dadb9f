import numpy as np
import pytest


@pytest.fixture
def path(tmp_path):
    return tmp_path / "live.ecgz"


@pytest.fixture(scope="session")
def ecg():
    """Twelve minutes of two leads at 130 Hz: spikes on a wandering baseline, with noise."""
    time = np.arange(130 * 720)[:, None]
    clean = [900, -400] * np.exp(-(((time % 111 - 40) / 2) ** 2)) + 90 * np.sin(time / 70)
    return np.rint(clean + np.random.default_rng(0).normal(0, 5, clean.shape)).astype(np.int32)


@pytest.fixture
def unfinished(path):
    """Record packets, flushing each, and leave the file as a kill would. Returns its sizes."""
    import ecgcodec

    def record(packets, fs=130, **keywords):
        with ecgcodec.Writer(path, fs=fs, **keywords) as writer:
            sizes = [path.stat().st_size]
            for number, packet in enumerate(packets):
                writer.append(packet, time=number)
                writer.flush(sync=False)
                sizes.append(path.stat().st_size)
            data = path.read_bytes()
        path.write_bytes(data)
        return sizes

    return record
