"""A test is credited only to what it tested: the same gas, in the same units, by the same model."""

from certification.ps16 import AuditResult, Options, Result
from certification.ps16.runs import Run, counted
from certification.units import base_units, correction_in

# Two values of one model for one run differ by rounding alone.
_SAME_VALUE = 0.005


def quantity(options: Options) -> str:
    return f"{options.pollutant or ('a diluent' if options.diluent else 'a pollutant')} in {options.units}"


def same_gas(one: Options, other: Options) -> bool:
    """A gas that is not named may be any of its kind, pollutant or diluent."""
    gases = {options.pollutant.casefold() for options in (one, other) if options.pollutant}
    return one.diluent == other.diluent and len(gases) < 2


def same_units(one: Options, other: Options) -> bool:
    """3.6, 8.2.7: tests are passed in the units of the standard. Concentrations convert exactly; a rate does not."""
    corrections = {correction_in(options.units) for options in (one, other)} - {None}
    alike = base_units(one.units).casefold() == base_units(other.units).casefold()
    return len(corrections) < 2 and (alike or bool(one.one_ppm and other.one_ppm))


def runs_in_both(test: Result | AuditResult, earlier: Result | AuditResult) -> list[tuple[Run, Run]]:
    """Each used run of a test, with each run of an earlier one that had both values for some of the same time."""

    def overlap(run: Run, other: Run) -> bool:
        if (run.start.tzinfo is None) != (other.start.tzinfo is None):
            start, end, begun, ended = (t.replace(tzinfo=None) for t in (run.start, run.end, other.start, other.end))
            return start < ended and begun < end
        return run.start < other.end and other.start < run.end

    judged = [run for run in earlier.runs if run.paired]
    return [(run, other) for run in counted(test.runs) for other in judged if overlap(run, other)]


def values_differ(pairs: list[tuple[Run, Run]]) -> bool:
    """Whether two PEMS gave these values. A few corrected slips do not make another PEMS."""
    differing = sum(abs((a.pems or 0) - (b.pems or 0)) > _SAME_VALUE * abs(b.pems or 0) for a, b in pairs)
    return differing > len(pairs) / 3
