"""40 CFR 75.41: precision criteria for alternative monitoring systems."""

from certification.part75.autocorrelation import Autocorrelation, autocorrelation

__all__ = ["Autocorrelation", "autocorrelation"]
