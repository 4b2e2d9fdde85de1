"""The daily sensor evaluation (PS-16 3.14, 6.1.8, 9.2). docs/sensors.md explains the method."""

from sensor_eval.consequence import Emissions
from sensor_eval.daily import Evaluation, estimates, evaluate, stand_ins, trace
from sensor_eval.deprecated import DAYS_REMEMBERED
from sensor_eval.faults import inject
from sensor_eval.fitting import fit
from sensor_eval.open_faults import OpenFaults, SpotCheck
from sensor_eval.submodel import Redundant, Submodel

__all__ = [
    "DAYS_REMEMBERED",
    "Emissions",
    "Evaluation",
    "OpenFaults",
    "Redundant",
    "SpotCheck",
    "Submodel",
    "estimates",
    "evaluate",
    "fit",
    "inject",
    "stand_ins",
    "trace",
]
