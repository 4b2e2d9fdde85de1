"""Train, certify and run predictive emission monitoring systems. docs/api.md describes these names.

Each is imported on first use, so that a plant's service never loads the training libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pems.averaging import hourly_averages
    from pems.certifying.certificate import Certificate, load_certificate
    from pems.certifying.stack_test import certify, raa, rata
    from pems.ecmps import check_ecmps
    from pems.errors import InputError
    from pems.fleet import train_fleet
    from pems.inspecting import inspect, propose_settings
    from pems.modelfile import Model, load_model
    from pems.monitoring import predict
    from pems.part75 import evaluate_part75
    from pems.periodic import periodic_report
    from pems.qa.recording import record_certificate, record_change, record_outages, withdraw
    from pems.qa.status import status
    from pems.reading import read
    from pems.rehearsing import rehearse
    from pems.reports import write_report
    from pems.runtime import Database, Service, serve
    from pems.sensor_checks.evaluation import evaluate_sensors
    from pems.settings import load_settings
    from pems.simulation.demonstration import demo
    from pems.tracking import track
    from pems.training import train
    from pems.verifying import verify
    from pems.writing import write_table

__all__ = [
    "Certificate",
    "Database",
    "InputError",
    "Model",
    "Service",
    "certify",
    "check_ecmps",
    "demo",
    "evaluate_part75",
    "evaluate_sensors",
    "hourly_averages",
    "inspect",
    "load_certificate",
    "load_model",
    "load_settings",
    "periodic_report",
    "predict",
    "propose_settings",
    "raa",
    "rata",
    "read",
    "record_certificate",
    "record_change",
    "record_outages",
    "rehearse",
    "serve",
    "status",
    "track",
    "train",
    "train_fleet",
    "verify",
    "withdraw",
    "write_report",
    "write_table",
]

_HOMES = {
    "averaging": ("hourly_averages",),
    "certifying.certificate": ("Certificate", "load_certificate"),
    "certifying.stack_test": ("certify", "raa", "rata"),
    "ecmps": ("check_ecmps",),
    "errors": ("InputError",),
    "fleet": ("train_fleet",),
    "inspecting": ("inspect", "propose_settings"),
    "modelfile": ("Model", "load_model"),
    "monitoring": ("predict",),
    "part75": ("evaluate_part75",),
    "periodic": ("periodic_report",),
    "qa.recording": ("record_certificate", "record_change", "record_outages", "withdraw"),
    "qa.status": ("status",),
    "reading": ("read",),
    "rehearsing": ("rehearse",),
    "reports": ("write_report",),
    "runtime": ("Database", "Service", "serve"),
    "sensor_checks.evaluation": ("evaluate_sensors",),
    "settings": ("load_settings",),
    "simulation.demonstration": ("demo",),
    "tracking": ("track",),
    "training": ("train",),
    "verifying": ("verify",),
    "writing": ("write_table",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"pems.{home}"), name)
    raise AttributeError(f"module 'pems' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
