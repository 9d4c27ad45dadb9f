import threading
from contextlib import ExitStack

import pytest

from ecgcodec.viewer.server import Viewer
from ecgcodec.viewer.shown import Shown


@pytest.fixture
def serve():
    """Start a viewer on loopback, and return its address."""
    with ExitStack() as stack:

        def start(path, overlay=None, **options):
            viewer = Viewer(Shown(str(path), overlay and str(overlay), **options), 0)
            stack.enter_context(viewer)
            threading.Thread(target=viewer.serve_forever, args=[0.05], daemon=True).start()
            stack.callback(viewer.shutdown)
            return viewer.address

        yield start
