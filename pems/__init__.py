"""Train, certify and run predictive emission monitoring systems.

`__init__.pyi` lists the public names. Each is imported on first use, so that a plant's service never loads the
training libraries.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
