"""Estimators as pure functions of arrays and one weight per subject.

`jit`, `vmap` and `grad` work on all of them. They follow the dtype of their inputs and check
nothing: the front door does that.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
