"""The plots of CEMS tests. A test's declaration names its own."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from certification.cems.ps11.models import Equation
from pems.cems import Assessment
from pems.cems.catalogue import TESTS
from pems.reports.cems.blocks import formula
from pems.reports.cems.labels import in_units, label
from pems.reports.render.document import Plot
from pems.reports.render.plotting import BLUE, GREEN, GREY, INK, ORANGE, RED, SKY, legend_above, panels, wall

Lines = Sequence[Mapping[str, Any]]


def plots(result: Assessment) -> list[Plot]:
    name = TESTS[result.test].plot
    return list(_PLOTS[name](result)) if name else []


def _curve(equation: Equation, low: float, high: float) -> tuple[Any, Any]:
    x = np.linspace(low, high, 120)
    return x, np.array([equation.predict(value) for value in x.tolist()], dtype=float)


def _runs_on(axes: Axes, runs: Lines, size: float = 22) -> None:
    for used, style in (
        (True, {"color": BLUE, "label": "Runs"}),
        (False, {"color": GREY, "marker": "x", "label": "Rejected"}),
    ):
        if points := [
            (run["response"], run["rm"])
            for run in runs
            if run["used"] == used and None not in (run["response"], run["rm"])
        ]:
            axes.scatter([x for x, _ in points], [y for _, y in points], s=size, zorder=3, **style)  # type: ignore[arg-type]


def _pm_axes(result: Assessment) -> dict[str, Any]:
    x, y = in_units("PM CEMS response", "response", result), in_units("Reference method PM", "rm", result)
    return {"xlabel": x, "ylabel": y}


def _correlation(result: Assessment) -> Iterator[Plot]:
    if "model" not in result.figures:
        return
    models, runs = result.figures["models"], result.lines["runs"]
    chosen = models[result.figures["model"]]

    def selected(figure: Figure) -> None:
        axes = figure.subplots()
        x, y = _curve(chosen, chosen.lowest, chosen.highest)
        axes.plot(x, y, color=INK)
        centre = chosen.predict(chosen.at_response)
        for half, colour, width, name in ((chosen.ti, SKY, 7, "TI"), (chosen.ci, GREEN, 3, "CI")):
            if centre is not None and half is not None and np.isfinite(half):
                ends = [centre - half, centre + half]
                axes.plot(
                    [chosen.at_response] * 2, ends, color=colour, lw=width, solid_capstyle="butt", label=f"± {name}"
                )
        axes.axhline(result.options["standard"], color=RED, ls=":", label="Emission limit")
        _runs_on(axes, runs)
        axes.set(**_pm_axes(result))
        legend_above(figure)

    def each(figure: Figure) -> None:
        for axes, (name, fit) in zip(panels(figure, len(models), 5, sharey=True), models.items(), strict=True):
            axes.plot(*_curve(fit, fit.lowest, fit.highest), color=GREEN if fit.status == "pass" else RED)
            _runs_on(axes, runs, 6)
            axes.set_title(f"{name}\nr = {fit.r:.4f}, {fit.status}")

    yield Plot(
        selected,
        f"The {chosen.model} model, {formula(chosen)}, with its half ranges at the response where PS-11 takes them.",
        3.2,
    )
    yield Plot(each, "Each model on the same runs.", 1.8)


def _band(result: Assessment) -> Iterator[Plot]:
    equation, offset, runs = result.figures["equation"], result.figures["offset"], result.lines["runs"]
    lowest = min([equation.lowest, *(run["response"] for run in runs if run["used"])])

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        x, y = _curve(equation, lowest, equation.highest)
        axes.fill_between(x, y - offset, y + offset, color=SKY, alpha=0.25, lw=0, label="Band")
        axes.plot(x[x <= equation.lowest], y[x <= equation.lowest], color=INK, ls="--")
        axes.plot(*_curve(equation, equation.lowest, equation.highest), color=INK, label="Correlation")
        axes.axvline(equation.highest, color=RED, ls=":", label="Greatest response")
        _runs_on(axes, runs)
        axes.set(**_pm_axes(result))
        legend_above(figure)

    yield Plot(draw, f"The audit's runs on the correlation {formula(equation)}, as section 12(1) asks.", 3.2)


def _in_time(
    result: Assessment, series: Mapping[str, Lines], key: str | None, levels: Mapping[str, float], y: str
) -> Callable[[Figure], None]:
    """Each of `series` is drawn from `key`, or else from the key of its own name."""

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        for name, lines in series.items():
            values = np.array([line[key or name] for line in lines], dtype=float)
            size = 3.5 if len(lines) < 200 else 0
            axes.plot(
                [wall(line["time"]) for line in lines],
                values,
                "o-",
                ms=size,
                label=label(name.removesuffix("_percent")),
            )
        for (name, level), colour in zip(levels.items(), (RED, ORANGE, RED, ORANGE), strict=False):
            axes.axhline(level, color=colour, ls=":", label=name)
        last = max(line["time"] for lines in series.values() for line in lines)
        for period in result.lines.get("out_of_control", ()):
            ends = wall(period["start"]), wall(period["end"] or last)
            axes.axvspan(*ends, color=RED, alpha=0.15, label="Out of control")
        axes.set_ylabel(y)
        legend_above(figure)

    return draw


def _drift(result: Assessment) -> Iterator[Plot]:
    if not (checks := result.lines.get("checks")):
        return
    limits = {limit.name: limit.rule if limit.site is None else limit.site for limit in result.limits}
    kind = "volume" if "volume_percent" in limits else "drift"
    levels = {"Limit": limits[f"{kind}_percent"] * limits.get("drift_multiple", 1)}
    if f"{kind}_one_day_percent" in limits:
        levels = {"Limit for one day": limits[f"{kind}_one_day_percent"], "Limit for several": levels["Limit"]}
    if "level" in checks[0]:
        by_level = {level: [line for line in checks if line["level"] == level] for level in ("zero", "mid")}
        draw = _in_time(result, by_level, "drift_percent", levels, "Drift (% of span)")
    else:
        sizes = [
            {key: abs(value) if isinstance(value, float) else value for key, value in line.items()} for line in checks
        ]
        series = dict.fromkeys((key for key in checks[0] if key.endswith("_percent")), sizes)
        draw = _in_time(result, series, None, levels, "Size of the error (%)" if kind == "volume" else "Drift (%)")
    yield Plot(draw, "Each check against its limit.", 2.4)


def _beam(result: Assessment) -> Iterator[Plot]:
    levels = {"Least intensity": result.options["least_intensity"]}
    yield Plot(
        _in_time(
            result, {"intensity": result.lines["checks"]}, None, levels, in_units("Beam intensity", "intensity", result)
        ),
        "Each check.",
        2.4,
    )


def _hours(result: Assessment) -> Iterator[Plot]:
    if hours := result.lines.get("hours"):
        series = dict.fromkeys(
            ("reported", "measured") if any(line["basis"] for line in hours) else ("measured",), hours
        )
        draw = _in_time(result, series, None, {"Span": result.options["span"]}, "HCl (ppmv)")
        yield Plot(draw, "Hourly averages.", 2.4)


def _runs(result: Assessment) -> Iterator[Plot]:
    runs = result.lines["runs"]

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        for key, name in (("rm", "Reference method"), ("response", "CEMS")):
            axes.plot(np.array([run[key] for run in runs], dtype=float), "o-", ms=4, label=name)
        for number in (number for number, run in enumerate(runs) if not run["used"]):
            axes.axvspan(number - 0.3, number + 0.3, color=GREY, alpha=0.2, lw=0, label="Rejected")
        if len(runs) <= 30:
            axes.set_xticks(range(len(runs)), [run["run"][:12] for run in runs])
        axes.set(xlabel="Run", ylabel=in_units("HCl", "rm", result))
        legend_above(figure)

    yield Plot(draw, "The monitor and the reference method, run by run.", 2.4)


_PLOTS = {"correlation": _correlation, "band": _band, "drift": _drift, "beam": _beam, "hours": _hours, "runs": _runs}
