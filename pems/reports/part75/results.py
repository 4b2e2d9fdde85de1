"""A Subpart E evaluation's results as tables, for the report and the terminal."""

from collections.abc import Iterator

from certification.comparing import at_least
from certification.part75 import DataSet, Result
from pems.base.figures import against, figure, fixed, percent, places_for, stated
from pems.reports.render.document import Banner, Block, Cell, Mark, Table, mark, verdict_banner


def status_mark(status: str | None) -> Mark:
    return Mark("pass, adjusted", "warn") if status == "pass_adjusted" else mark(status)


def banner(result: Result) -> Banner:
    judged = [data_set.judged for data_set in result.data_sets if data_set.judged]
    if result.verdict == "invalid":
        hides = any(finding.code == "sound_hours_fail" for finding in result.findings)
        outcome = "but the sound ones suffice and fail" if hides else "so they neither pass nor fail it"
        return verdict_banner("invalid", f"These hours are not a valid demonstration under 40 CFR 75.41, {outcome}.")
    precise = all(tests.passed for tests in judged)
    text = f"The PEMS {'meets' if precise else 'does not meet'} the precision criteria of 40 CFR 75.41."
    if precise and any("pass_adjusted" in (tests.f_status, tests.bias_status) for tests in judged):
        text += " That rests on the adjustment for autocorrelation."
    if precise and any(data_set.transformed for data_set in result.data_sets):
        text += " Logarithms of the values were tested."
    text += {
        "pass": " It meets the availability of 75.42.",
        "fail": " It does not meet the availability of 75.42.",
        "not_shown": " These hours do not show the year's availability of 75.42.",
    }[result.availability.status]
    return verdict_banner(
        result.verdict, text + " Site limits replace some of the rule's." * bool(result.options.overrides)
    )


def _test_rows(data_set: DataSet, result: Result) -> Iterator[list[Cell]]:
    limits = result.options.limits

    def enough(met: bool) -> Mark:
        return mark("pass" if met else "invalid")

    if data_set is result.data_sets[0]:
        hours, share = data_set.operating_hours, data_set.paired_hours / data_set.operating_hours * 100
        yield [
            "Operating hours",
            f"{hours:,}",
            "",
            f"≥ {stated(limits.operating_hours)}",
            enough(hours >= limits.operating_hours),
        ]
        shown = percent(share, against(share, limits.paired_percent, 1))
        yield [
            f"Paired hours: {data_set.paired_hours:,}",
            shown,
            "",
            f"≥ {stated(limits.paired_percent)} %",
            enough(at_least(share, limits.paired_percent)),
        ]
    else:
        hours = data_set.successive_hours
        yield [
            "Successive paired hours",
            f"{hours:,}",
            "",
            f"≥ {stated(limits.successive_hours)}",
            enough(hours >= limits.successive_hours),
        ]
    if tests := data_set.judged:
        of, adjust = " of logarithms" * bool(data_set.transformed), result.options.adjust
        places = against(tests.f, tests.f_critical, 4)
        adjusted = fixed(tests.f_adjusted, places) if adjust and tests.f_adjusted is not None else ""
        yield [
            f"F-test{of}",
            fixed(tests.f, places),
            adjusted,
            f"≤ {fixed(tests.f_critical, places)}",
            status_mark(tests.f_status),
        ]
        r = fixed(tests.r, against(tests.r, limits.correlation, 4))
        yield [f"Correlation{of}, r", r, "", f"≥ {stated(limits.correlation)}", status_mark(tests.r_status)]
        if tests.bias_status:
            places = against(tests.mean_diff, tests.cc, min(places_for(tests.cc), 8))
            limit = f"≤ {fixed(tests.cc, places)}"
            limit += f"; adjusted, {figure(tests.cc_adjusted)}" if adjust and tests.cc_adjusted else ""
            yield [
                f"Bias{of}: mean of CEMS − PEMS",
                fixed(tests.mean_diff, places),
                "",
                limit,
                status_mark(tests.bias_status),
            ]


def summary(result: Result) -> list[Block]:
    rows: list[list[Cell]] = [
        ["" if number else data_set.name, *row]
        for data_set in result.data_sets
        for number, row in enumerate(_test_rows(data_set, result))
    ]
    found, least = result.availability, result.options.limits.availability_percent
    shown = percent(found.percent, against(found.percent, least, 1))
    rows.append(["all", "Availability", shown, "", f"≥ {stated(least)} % in a year", mark(found.status)])
    return [Table(["Data set", "Test", "Value", "Adjusted", "Limit", "Result"], rows, "llrrll")]
