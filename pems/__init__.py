"""Train, certify and run predictive emission monitoring systems.

`__init__.pyi` lists the public names. Each is imported on first use, so that a plant's service never loads the
training libraries.
"""

import types

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    value = _load(name)
    if isinstance(value, types.FunctionType):
        from pems.api.calls import public

        value = public(value)
    globals()[name] = value
    return value
