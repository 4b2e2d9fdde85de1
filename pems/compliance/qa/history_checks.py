"""A new test, held against the unit's QA history before it is entered."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from certification import Finding
from certification.ps16 import AuditResult, Result
from certification.ps16.runs import paired_values, period_of
from certification.qa import credit
from certification.qa.events import NAMES
from certification.units import gas_named_in
from pems.base import clock
from pems.base.errors import InputError
from pems.compliance.ps16.claims import check_restated, is_future
from pems.compliance.ps16.stack_test import Adjusted
from pems.records.history import Entry, History
from pems.records.qa_calendar import entries_by_target
from pems.records.review import RULES, judged_before
from pems.settings import Settings

# These findings come from the history, which an evidence file does not hold.
FROM_HISTORY = frozenset(
    {"runs_judged_other_model", "standard_restated", "span_restated", "values_repeated", "limits_not_certified"}
    | {"with_bias_factor", "bias_factor_changes_verdict"}
)


def refuse_future(result: Result | AuditResult) -> None:
    if is_future(end := period_of(result.runs)[1]):
        raise InputError(
            f"The test ends in the future, at {clock.show(end)}, so it cannot enter a QA history. Correct its dates."
        )


def target_of(result: Result | AuditResult, stated: str | None, entries: Sequence[Entry]) -> str | None:
    """The name under which the history knows what was tested."""
    options, gas = result.options, result.options.pollutant
    if stated:
        return stated
    firsts = {
        name: first.options
        for name, own in entries_by_target(entries).items()
        if (first := next((entry.test for entry in own if entry.test), None))
    }
    alike = [
        name
        for name, first in firsts.items()
        if credit.same_gas(options, first) and (not gas or not name or (first.pollutant or gas_named_in(name)) == gas)
    ]
    for same in (credit.same_units, credit.same_basis):
        alike = [name for name in alike if same(options, firsts[name])] or alike
    if len(named := [name for name in alike if name]) > 1:
        raise InputError(f"The history has several targets ({', '.join(named)}). Say which was tested with --target.")
    if firsts and not alike and not gas:
        raise InputError(
            f"This is a test of {credit.quantity(options)}, and the history has only "
            f"{' and '.join(dict.fromkeys(map(credit.quantity, firsts.values())))}. Name its gas with --pollutant, "
            "and it will be followed apart."
        )
    return next(iter(named), gas)


def findings_from(entry: Entry, history: History, certified: Result | None, settings: Settings) -> Iterator[Finding]:
    """`certified` is the certification in force when the test began."""
    result = entry.test
    assert result
    if why := judged_before(entry, history):
        message = f"This test cannot certify the model: {why}. Test it on new runs."
        yield Finding("runs_judged_other_model", message, "PS-16 8.1", "error")
    rm = paired_values(result.runs)[0]
    for earlier in history.standing if len(set(rm)) > 2 else ():
        if earlier.test and paired_values(earlier.test.runs)[0] == rm and not credit.runs_in_both(result, earlier.test):
            message = (
                f"The RM values are those of entry {earlier.number}, a {NAMES[earlier.kind]} on another date. Check "
                "that they were not copied."
            )
            yield Finding("values_repeated", message, "PS-16 8.2.7")
            break
    if not certified or not credit.same_units(result.options, certified.options):
        return
    rule, told = RULES[result.test], {finding.code for finding in result.findings}
    held = credit.in_units_of(result.options, certified.options)
    restated = check_restated(result, rule, held, "the certificate", entry.target, settings)
    yield from (finding for finding in restated if finding.code not in told)
    if result.verdict == "pass" and result.options.overrides != held.overrides:
        limits = {name: limit for name, limit in held.overrides.items() if name in result.options.overrides}
        if rule(result.runs, replace(result.options, overrides=limits)).verdict != "pass":
            message = "The test passes only by site limits that the certification did not have. Check the permit."
            yield Finding("limits_not_certified", message, "PS-16 13")


def with_bias_factor(result: Result | AuditResult, factor: float) -> Adjusted:
    runs = [run if run.pems is None else replace(run, pems=run.pems * factor) for run in result.runs]
    again = RULES[result.test](runs, result.options)
    figures: Any = again if isinstance(again, AuditResult) else again.levels["normal"]
    return Adjusted(factor, figures.mean_pems, figures.raa if result.test == "raa" else figures.ra, again.verdict)


def bias_finding(result: Result | AuditResult, adjusted: Adjusted) -> Finding:
    """12.3.1: the verdict is on the model's own values, but the plant reports them times the factor."""
    name = "RAA" if result.test == "raa" else "RA"
    figure = "undefined" if adjusted.percent is None else f"{adjusted.percent:.2f} %"
    factor = f"the certificate's bias factor of {adjusted.bias_factor:.3f}"
    message = f"With {factor}, as values are reported, the {name} is {figure}"
    if adjusted.verdict == result.verdict:
        return Finding("with_bias_factor", f"{message}.", "PS-16 12.3.1", "note")
    message += (
        f", and the audit would {'pass' if adjusted.verdict == 'pass' else 'fail'}. The verdict is on the values "
        "without the factor. Recertify, so that the factor fits the PEMS."
    )
    return Finding("bias_factor_changes_verdict", message, "PS-16 12.3.1")
