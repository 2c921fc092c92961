"""Recover overlapping auditory evoked potentials from EEG."""

import lazy_loader

from . import _moved

__version__ = "0.3.0.dev0"

_moved.install()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
