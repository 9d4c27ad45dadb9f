"""A decoder of .ecgz files, written from the specification alone.

Put the folder above this package on `sys.path`, then:

    recording = ecgz_reference.decode(data)
    recording.signals      # the stored samples, a list a signal
    recording.restore()    # the source files, by name
"""

from .recording import Recording, decode
from .refusal import Refused

__all__ = ["Recording", "Refused", "decode"]
