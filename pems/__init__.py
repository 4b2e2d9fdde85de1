"""Train, certify and run predictive emission monitoring systems.

`__init__.pyi` lists the public names. Each is imported on first use, so that a plant's service never loads the
training libraries.
"""

import functools
import types
from collections.abc import Callable


@functools.cache
def _stub() -> tuple[Callable[[str], object], Callable[[], list[str]], list[str]]:
    """Read on first use, since the command starts through this package and does not need it."""
    import lazy_loader

    return lazy_loader.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    return _stub()[1]()


def __getattr__(name: str) -> object:
    value = _stub()[2] if name == "__all__" else _stub()[0](name)
    if isinstance(value, types.FunctionType):
        from pems.api.calls import public

        value = public(value)
    globals()[name] = value
    return value
