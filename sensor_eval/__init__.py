"""The daily sensor evaluation (PS-16 3.14, 6.1.8, 9.2)."""

from sensor_eval.daily import evaluate
from sensor_eval.submodel import Submodel, fit

__all__ = ["Submodel", "evaluate", "fit"]
