"""Peak picking and the naming of waves."""

import lazy_loader

# Release 0.1.0 defined these two here, so its pickles look for them here.
__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__, submod_attrs={"finding": ["find_waves", "track_waves"]}
)
