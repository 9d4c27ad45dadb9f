"""Hold the Python form of a codec and each vector path of its C form to one another."""

from ecgcodec import native
from ecgcodec.errors import DamagedError


def in_every_form(work):
    """Return what Python and each path of C give, which must be the same. None is a refusal."""
    results = []
    for path in (None, *native.paths()):
        with native.using(path):
            try:
                results.append(work())
            except DamagedError:
                results.append(None)
        assert results[-1] == results[0], path
    return results[0]
