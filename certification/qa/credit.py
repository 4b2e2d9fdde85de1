"""A test is credited only to what it tested, and an audit only to the PEMS as it was certified."""

from collections.abc import Iterator
from dataclasses import replace
from statistics import median

from certification.findings import Finding
from certification.fuels import is_known_fuel, same_fuel
from certification.ps16 import AuditResult, Options, Result, raa, rata
from certification.ps16.levels import is_normal, keeps_to_range_tested, key_name, levels_shown
from certification.ps16.runs import LEVELS, Run, at_level, counted
from certification.ps16.sound_runs import counts_as_failed
from certification.units import base_units, basis_of, correction_in

Audit = Result | AuditResult
CORRECTION_UNCONFIRMED = "correction_unconfirmed"

# Two values of one model for one run differ by rounding alone.
_SAME_VALUE = 0.005
# A stated load is a reading, and may be this much off.
_READING = 1.02
# The site limits that are stated in the test's own units.
_IN_OWN_UNITS = ("ra_difference", "raa_difference")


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


def same_basis(one: Options, other: Options) -> bool:
    """The same units, with the same correction to a diluent or with none."""
    return same_units(one, other) and basis_of(one.units) == basis_of(other.units)


def in_units_of(audit: Options, certified: Options) -> Options:
    """The certificate's standard, span and site limits, for an audit in the same units by another name or scale."""
    scale = audit.one_ppm / certified.one_ppm if audit.one_ppm and certified.one_ppm else 1.0
    return replace(
        audit,
        standard=certified.standard and certified.standard * scale,
        span=certified.span and certified.span * scale,
        edition=certified.edition,
        overrides={
            name: limit * (scale if name in _IN_OWN_UNITS else 1) for name, limit in certified.overrides.items()
        },
    )


def other_quantity(tested: Options, certified: Options) -> Finding:
    what = f"was of {quantity(tested)}, but the PEMS is certified for {quantity(certified)}"
    return Finding("test_of_other_quantity", what, "PS-16 3.6, 8.2.7")


def differences(audit: Audit, certificate: Result, same_model: bool = False) -> Iterator[Finding]:
    """Each respect in which an audit was not of the PEMS as certified. Any one leaves it without effect.

    A pass must match in every respect. A failure counts in any units and at any level, since the PEMS reports there
    too. `same_model` says that one model gave the values of both. Each message continues a sentence that begins with
    "it".
    """
    own, certified, failed = audit.options, certificate.options, counts_as_failed(audit)
    # A model's output has one basis, though its certificate may not name it.
    unnamed = same_model or any(finding.code == CORRECTION_UNCONFIRMED for finding in certificate.findings)
    if not same_gas(own, certified) or not (failed or (same_units if unnamed else same_basis)(own, certified)):
        yield other_quantity(own, certified)
        return
    yield from _other_fuels(audit, certificate, failed)
    yield from _other_rule(audit, certified, failed)
    if not failed:
        yield from _other_level(audit, certificate)


def _fuels(test: Audit) -> set[str]:
    return {run.fuel for run in test.runs if run.used and run.fuel}


def _other_fuels(audit: Audit, certificate: Result, failed: bool) -> Iterator[Finding]:
    """6.1.3, 8.2.6: a fuel is certified by its own test, or by the model's training.

    A name that we do not know may be another for the certified fuel, so it sets no failure aside.
    """
    tested = _fuels(certificate)
    others = {fuel for fuel in _fuels(audit) if not any(same_fuel(fuel, each) for each in tested)}
    if failed and not all(map(is_known_fuel, others | tested)):
        return
    if tested and others and not certificate.options.fuels_trained:
        what = f"burned {' and '.join(sorted(others))}, but the PEMS is certified for {' and '.join(sorted(tested))}"
        yield Finding("test_of_other_fuel", what, "PS-16 6.1.3, 8.2.6")


def _other_rule(audit: Audit, certified: Options, failed: bool) -> Iterator[Finding]:
    """13.1, 13.5: the certificate's edition or a later one, and no looser a site limit than the certificate states."""
    own = audit.options

    def judged(options: Options) -> Audit:
        return (rata if audit.test == "rata" else raa)(audit.runs, options)

    if own.rule.precedes(certified.rule):
        if not (failed and counts_as_failed(judged(replace(own, edition=certified.edition)))):
            what = (
                f"was judged by the {own.edition} edition, but the PEMS is certified under that of "
                f"{certified.edition}. Judge it again with --edition {certified.edition}"
            )
            yield Finding("test_of_earlier_edition", what, "PS-16 13")
        return
    held = in_units_of(own, certified).overrides if not failed else {}
    limits = {name: limit for name, limit in held.items() if own.overrides.get(name) != limit}
    if limits and judged(replace(own, overrides={**own.overrides, **limits})).verdict != "pass":
        stated = ", ".join(f"{name} = {limit:g}" for name, limit in limits.items())
        what = f"would not pass by the site limits of the certificate ({stated})"
        yield Finding("test_of_other_limits", what, "PS-16 13")


def _other_level(audit: Audit, certificate: Result) -> Iterator[Finding]:
    """9.4: a RATA is made at the normal level. 8.2.1, 8.5: close levels certify only the range that they span."""
    own, certified = audit.options, certificate.options
    loads = [run.load for run in counted(audit.runs) if run.load is not None]
    tested = [run for run in counted(certificate.runs) if run.load is not None]
    shown, where = levels_shown(audit.runs, own), ""
    if loads and tested and key_name(own).casefold() == key_name(certified).casefold():
        load, held = median(loads), [run.load or 0.0 for run in tested]
        where = f" ({key_name(own)} was {load:.4g})"
        if keeps_to_range_tested(certificate.findings):
            # A stated load is a reading, so it may lie a little beyond those of the certification.
            if abs(load - median(held)) > max(held) - min(held):
                what = f"was made{where} outside the range that was certified, {min(held):.4g} to {max(held):.4g}"
                yield Finding("test_of_other_range", what, "PS-16 8.2.1, 8.5")
            return
        usual = {name: median(r.load or 0.0 for r in runs) for name in LEVELS if (runs := at_level(tested, name))}
        nearest = min(usual, key=lambda name: abs(usual[name] - load))
        # The low level ends where the rule's band does, or with its own runs where the unit cannot go so low.
        top = certified.rule.level_bounds(own.max_load or certified.max_load or max(held))[0]
        if nearest == "low" and load > max(top, *(run.load or 0.0 for run in at_level(tested, "low"))) * _READING:
            nearest = "mid"
        shown.add(nearest)
    normal = own.normal_level or certified.normal_level
    if audit.test == "rata" and not is_normal(shown, normal):
        what = f"was made at the {min(shown, key=LEVELS.index)} level{where}, not the normal one"
        what += "" if normal else ". If the unit mostly runs there, judge it again with --normal-level low"
        yield Finding("test_of_other_level", what, "PS-16 9.4")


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
