"""40 CFR 75.41 and 75.42: the precision and reliability of an alternative monitoring system.

docs/part75.md maps each paragraph to its function.
"""

from certification.part75.autocorrelation import Autocorrelation, autocorrelation
from certification.part75.evaluation import DataSet, Result, evaluate
from certification.part75.hours import Hour
from certification.part75.options import Options

__all__ = ["Autocorrelation", "DataSet", "Hour", "Options", "Result", "autocorrelation", "evaluate"]
