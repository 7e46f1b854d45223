"""Noisy self-propelled swarms: the kinetic equation, its particles and its macroscopic limits.

`__init__.pyi` lists the public API. Each name loads on first use, so that the command line can
answer without waiting for torch.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
