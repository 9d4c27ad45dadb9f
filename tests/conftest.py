import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

from ecgcodec.cli import group

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    suppress_health_check=list(HealthCheck),
    database=None,
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def require():
    """Skip a test that lacks what it needs. In CI, which installs it all, that is a failure."""

    def check(found, what):
        if not found:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
        return found

    return check


@pytest.fixture(scope="session")
def release(require):
    """The folder that holds release 1.0: its tree in `source`, and installed in `site`."""
    folder = os.environ.get("ECGCODEC_RELEASE")
    return Path(require(folder, "release 1.0: see .ci/run")).resolve()


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real recordings. Tests that ask for it skip without it."""
    folder = os.environ.get("ECGCODEC_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real recordings: set ECGCODEC_DATA to their folder")
    return Path(folder).resolve()


@pytest.fixture
def cli():
    """Run the command line in this process, and return its result."""

    def run(*arguments):
        return CliRunner().invoke(group, list(map(str, arguments)), catch_exceptions=False)

    return run
