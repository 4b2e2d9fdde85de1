"""Operating envelopes (PS-16 6.1.2, 6.1.3, 6.1.9): derive them, and find what lies outside."""

from envelopes.coverage import Coverage, derive_coverage, unfamiliar
from envelopes.definition import Envelope, Evidence, Extension, Range, Trial, derive
from envelopes.enforcement import Exceedance, exceedances, outside

__all__ = [
    "Coverage",
    "Envelope",
    "Evidence",
    "Exceedance",
    "Extension",
    "Range",
    "Trial",
    "derive",
    "derive_coverage",
    "exceedances",
    "outside",
    "unfamiliar",
]
