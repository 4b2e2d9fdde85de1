"""Train, certify and run predictive emission monitoring systems. docs/api.md describes these names.

Each is imported on first use, so that a plant's service never loads the training libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pems.certifying.certificate import Certificate, load_certificate
    from pems.certifying.stack_test import certify, raa, rata
    from pems.errors import InputError
    from pems.modelfile import Model, load_model
    from pems.monitoring import predict
    from pems.reading import read
    from pems.reports import write_report
    from pems.settings import load_settings
    from pems.training import train
    from pems.writing import write_table

__all__ = [
    "Certificate",
    "InputError",
    "Model",
    "certify",
    "load_certificate",
    "load_model",
    "load_settings",
    "predict",
    "raa",
    "rata",
    "read",
    "train",
    "write_report",
    "write_table",
]

_HOMES = {
    "certifying.certificate": ("Certificate", "load_certificate"),
    "certifying.stack_test": ("certify", "raa", "rata"),
    "errors": ("InputError",),
    "modelfile": ("Model", "load_model"),
    "monitoring": ("predict",),
    "reading": ("read",),
    "reports": ("write_report",),
    "settings": ("load_settings",),
    "training": ("train",),
    "writing": ("write_table",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"pems.{home}"), name)
    raise AttributeError(f"module 'pems' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
