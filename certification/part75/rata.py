"""Part 75's own limits for the RATA of a NOx system, which are not PS-16's. The rounding is [unchecked]."""

from dataclasses import dataclass

from certification.comparing import at_most, rounded
from certification.statistics import Differences, relative_accuracy
from certification.units import LB_PER_MMBTU, PPM

RA_PERCENT, YEARLY_RA_PERCENT = 10.0, 7.5
# The highest mean RM value of a low emitter, the mean differences that pass and that earn a yearly RATA, and the
# places to which they are compared.
_LOW_EMITTER = {LB_PER_MMBTU: (0.200, 0.020, 0.015, 3), PPM: (250.0, 15.0, 12.0, 1)}


@dataclass(frozen=True)
class Outcome:
    """`alternative` says that the pass, or the yearly frequency, rests on the specification for low emitters."""

    passed: bool
    alternative: bool
    yearly: bool


def outcome(d: Differences, units: str) -> Outcome:
    """Appendix A, 3.3.2 and 3.3.7; and appendix B, 2.3.1.2, for whether the next is due in four quarters or in two."""
    exact = relative_accuracy(d, d.mean_rm)
    ra = float("inf") if exact is None else rounded(exact, 1)
    difference_passes = difference_earns_a_year = False
    if units in _LOW_EMITTER:
        highest, passing, yearly, places = _LOW_EMITTER[units]
        if at_most(rounded(d.mean_rm, places), highest):
            difference = rounded(abs(d.mean_diff), places)
            difference_passes, difference_earns_a_year = at_most(difference, passing), at_most(difference, yearly)
    if at_most(ra, YEARLY_RA_PERCENT):
        return Outcome(passed=True, alternative=False, yearly=True)
    if difference_earns_a_year:
        return Outcome(passed=True, alternative=True, yearly=True)
    if at_most(ra, RA_PERCENT):
        return Outcome(passed=True, alternative=False, yearly=False)
    return Outcome(passed=difference_passes, alternative=difference_passes, yearly=False)
