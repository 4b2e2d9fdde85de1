"""PS-16 12.3 as live formulas: the F-test, the bias test, the correlation analysis and their waivers."""

from collections.abc import Iterator

from certification.part75.autocorrelation import CRITICAL_Z
from certification.ps16 import Options, Result
from certification.ps16.correlation import RM_VARIATION_PERCENT, greatest_noise, rests_on_stepping
from certification.ps16.runs import LEVELS, at_level, one_ppm_in
from certification.ps16.statistical_tests import mean_ppm
from pems.reports.ps16.results import level_name
from pems.reports.render.live_sheet import NOTHING, Line, above, at_most, for_levels, heading, single


def statistical_limits(options: Options) -> Iterator[Line]:
    limits = options.limits
    yield Line("span", "Span", "12.3.2", [options.span])
    if options.diluent:
        yield Line("waiver_span", "Tests are waived under this % of span", "12.3", [limits.waiver_diluent_span_percent])
    else:
        yield Line(
            "waiver_standard", "Tests are waived under this % of the standard", "12.3", [limits.waiver_standard_percent]
        )
    if not options.diluent:
        yield Line("waiver_ppm", "Tests are waived under, ppm", "12.3", [limits.waiver_ppm])
        yield Line("floor_ppm", "Least RM standard deviation, ppm", "12.3.2", [limits.floor_ppm])
    yield Line("floor_span", "Least RM standard deviation, % of span", "12.3.2", [limits.floor_span_percent])
    if limits.f_critical is not None:
        yield Line("site_f", "The site's critical F", "13.3", [limits.f_critical])
    yield Line("least_r", "Least r", "13.4", [limits.correlation])
    yield Line("critical_z", "Autocorrelated if Z is above", "75.41(b)(2)", [CRITICAL_Z])
    yield Line("least_ratio", "r is waived under this signal-to-noise ratio", "12.3.3", [limits.signal_to_noise])
    yield Line("noise", "Noise standard deviation, as stated", "12.3.3", [options.noise_sd])
    yield Line(
        "fixed_process",
        "The process cannot be varied, as declared",
        "8.3.3",
        ["yes" if options.process_cannot_vary else "no"],
    )
    yield Line("most_variation", "That is refuted if the RM values vary by over, %", "8.3.3", [RM_VARIATION_PERCENT])


def statistical_lines(result: Result, shape: str) -> Iterator[Line]:
    yield from _f_lines(result, shape)
    yield from _bias_lines(result)
    yield from _correlation_lines(result)


def _spread(values: str) -> str:
    """STDEV can give rounding noise for values that are all the same."""
    return f"IF(MAX({values})=MIN({values}),0,STDEV({values}))"


def _f_lines(result: Result, shape: str) -> Iterator[Line]:
    options, found = result.options, [result.levels.get(level) for level in LEVELS]

    def line(key: str, label: str, clause: str, formula: str, number: str = "") -> Line:
        return for_levels(
            key, label, clause, formula, [getattr(level, key) if level else None for level in found], number
        )

    thresholds = ["{span}*{waiver_span}/100" if options.diluent else "{standard}*{waiver_standard}/100"]
    floors = ["{sd_rm}", "{span}*{floor_span}/100"]
    if options.one_ppm:
        thresholds.append("{waiver_ppm}*{ppm}")
        floors.append("{floor_ppm}*{ppm}")
    elif one_ppm_in(result.runs, options):
        floors.append("{floor_ppm}*N({own_ppm})")
    low = above(f"MAX({','.join(thresholds)})", "{mean_rm}")
    waived = [("yes" if level.waiver else "no") if level else None for level in found]
    met = f"IF(ISNUMBER({{f}}),{at_most('{f}', '{f_critical}')},{{sd_pems}}=0)"
    yield heading("F-test", *map(level_name, LEVELS))
    in_ppm = [mean_ppm(at_level(result.runs, level), options) for level in LEVELS]
    if any(value is not None for value in in_ppm):
        yield Line("rm_ppm", "Mean RM value in ppm, of the runs as given", "12.3", in_ppm, each_level=True)
        low = f"OR({low},IF(ISNUMBER({{rm_ppm}}),{above('{waiver_ppm}', '{rm_ppm}')},FALSE()))"
    yield for_levels("waived", "Statistical tests waived for low emissions", "12.3", f'IF({low},"yes","no")', waived)
    yield line("sd_pems", "Standard deviation of the PEMS values", "Eq. 16-6", _spread("{pems}"), shape)
    yield line("sd_rm", "Standard deviation of the RM values", "Eq. 16-6", _spread("{rm}"), shape)
    yield line("sd_rm_used", "RM standard deviation used", "12.3.2", f"MAX({','.join(floors)})", shape)
    yield line(
        "f",
        "F = S²(PEMS) / S²(RM)",
        "Eq. 16-7",
        f"IF({{sd_rm_used}}>0,({{sd_pems}}/{{sd_rm_used}})^2,{NOTHING})",
        "0.0000",
    )
    yield line(
        "f_without_floor",
        "F with the measured RM standard deviation",
        "Eq. 16-7",
        f"IF({{sd_rm}}>0,({{sd_pems}}/{{sd_rm}})^2,{NOTHING})",
        "0.0000",
    )
    critical = "FINV(0.05,{n}-1,{n}-1)" if options.limits.f_critical is None else "{site_f}"
    yield line("f_critical", "Critical F", "Table 16-2", critical, "0.0000")
    yield line("f_status", "F-test", "13.3", f'IF({{waived}}="yes","waived",IF({met},"pass","fail"))')


def _bias_lines(result: Result) -> Iterator[Line]:
    bias = result.bias
    unbiased = at_most("{mean_diff_mid}", "ABS({cc_mid})")
    status = f'IF({{waived_mid}}="yes","waived",IF({unbiased},"pass",IF({{mean_pems_mid}}>0,"adjust","fail")))'
    adjusted = "ROUND(1+ABS({mean_diff_mid})/{mean_pems_mid},3)"
    factor = f'IF({{bias}}="adjust",{adjusted},IF(OR({{bias}}="pass",{{bias}}="waived"),1,{NOTHING}))'
    found = bias.status if bias else "fail" if "mid" in result.levels else None
    yield heading("Bias, at the mid level", "Result")
    yield single("bias", "Bias test: is d̄ ≤ |cc|?", "12.3.1", f"IF({{n_mid}}<2,{NOTHING},{status})", found)
    yield single(
        "factor", "Bias factor, B = 1 + |d̄| / mean PEMS", "Eq. 16-6a", factor, bias.factor if bias else None, "0.000"
    )


def _correlation_lines(result: Result) -> Iterator[Line]:
    found = result.correlation

    def line(key: str, label: str, clause: str, formula: str, name: str = "", number: str = "0.0000") -> Line:
        value = getattr(found, name or key) if found else None
        return single(key, label, clause, f"IF(MIN({{n_row}})<2,{NOTHING},{formula})", value, number)

    varies = "AND(MAX({rm})>MIN({rm}),MAX({pems})>MIN({pems}))"
    rho = f"IF(MAX({{lag}})>MIN({{lag}}),IFERROR(CORREL({{pems}},{{lag}}),{NOTHING}),{NOTHING})"
    z = f"IF(ISNUMBER({{rho}}),FISHER(MAX(MIN({{rho}},1-1E-15),-1+1E-15))*SQRT(COUNT({{lag}})-3),{NOTHING})"
    passed = f"IF(ISNUMBER({{r}}),{at_most('{least_r}', '{r}')},FALSE())"
    autocorrelated = f"IF(ISNUMBER({{z}}),{above('{z}', '{critical_z}')},FALSE())"
    if result.options.strict_waivers:
        autocorrelated = f'AND({autocorrelated},{{within_levels}}="yes")'
    noisy = f"AND({above('{least_ratio}', '{ratio}')},{at_most('{noise}', '{most_noise}')})"
    steady = at_most("MAX({rm})", "MIN({rm})*(1+{most_variation}/100)")
    waivers = {
        'COUNTIF({waived_row},"yes")=3': '"low_emissions"',
        passed: NOTHING,
        autocorrelated: '"autocorrelation"',
        f"IF(ISNUMBER({{ratio}}),{noisy},FALSE())": '"signal_to_noise"',
        f'AND({{fixed_process}}="yes",{steady})': '"process_cannot_vary"',
    }
    waiver = "".join(f"IF({test},{name}," for test, name in waivers.items()) + NOTHING + ")" * len(waivers)
    yield heading("Correlation, over all levels", "Result")
    yield line("r", "Coefficient of correlation, r", "Eq. 16-8", f"IF({varies},CORREL({{rm}},{{pems}}),{NOTHING})")
    yield line("rho", "Autocorrelation of the PEMS values, ρ", "75.41(b)(2)", rho)
    yield line("z", "Z = ½ ln((1 + ρ)/(1 − ρ)) √(pairs − 3)", "75.41(b)(2)", z)
    yield line(
        "ratio",
        "Signal-to-noise ratio",
        "12.3.3",
        f"IF({{noise}}>0,STDEV({{rm}})/{{noise}},{NOTHING})",
        "signal_to_noise",
    )
    scatter = "+".join(f"{{sd_rm_{level}}}^2*({{n_{level}}}-1)" for level in LEVELS)
    yield single(
        "most_noise",
        "Most noise that the RM's scatter within levels allows",
        "12.3.3",
        f"IF(MIN({{n_row}})<2,{NOTHING},SQRT(({scatter})/CHIINV(0.99,SUM({{n_row}})-3)))",
        greatest_noise(result.runs) if found else None,
        "0.0000",
    )
    if result.options.strict_waivers:
        held = found and found.z is not None and found.z > CRITICAL_Z and not rests_on_stepping(found)
        yield Line(
            "within_levels", "Autocorrelated within levels, for the runs as given", "12.3.3", ["yes" if held else "no"]
        )
    yield line("waiver", "Waiver", "12.3.3", waiver, number="")
    yield line(
        "r_status",
        "Correlation analysis",
        "13.4",
        f'IF({{waiver}}<>{NOTHING},"waived",IF({passed},"pass","fail"))',
        "status",
        "",
    )
