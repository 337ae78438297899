"""Generators of simulated data with known truth, for planning trials and testing methods."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
