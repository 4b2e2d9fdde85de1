"""The design of the sensor evaluation (6.1.8) and its alert test (9.1), for any report."""

import math
from collections.abc import Mapping
from datetime import timedelta
from weakref import WeakKeyDictionary, ref

from pems.base import clock
from pems.base.errors import count
from pems.base.figures import NONE, figure, percent, stated
from pems.modelfile import Model
from pems.monitoring.sensors.alert_test import AlertTest, AlertTrial, run_alert_test
from pems.monitoring.sensors.capability import Capability, capabilities
from pems.reading import Data
from pems.reports.render.document import Block, Cell, Mark, Paragraph, Table, Tone

_FAULT_NAMES = {"mid_day": "From noon"}
_TONES: dict[str, Tone] = {"named": "good", "alerted": "warn", "missed": "bad"}
# The alert test is most of the cost of a report, which is often written in several formats.
_LAST_TESTS: WeakKeyDictionary[Model, tuple[ref[Model | Data], AlertTest]] = WeakKeyDictionary()


def design_blocks(model: Model) -> list[Block]:
    design, inputs = model.sensor_submodel.design, capabilities(model)
    method = (
        "On each day with more than an hour of operation, each input is checked for missing values, its envelope, "
        "spikes and noise, and for being a live measurement: "
        "not frozen, repeated, interpolated, clipped, late or copied."
    )
    if design.judged_days:
        method += (
            " Its error is estimated from its difference from the other sensors, for every stretch of hours or days "
            f"in the last {design.thresholds.window_days} days. A fault that is found late is taken back by up to "
            f"{design.thresholds.take_back_days} days. "
            "Where sensors disagree, the one is named without which the rest agree. The limits are set for "
            f"false alarms on {stated(100 * design.false_alarm_rate)} % of days. They come from "
            f"{count(design.judged_days, 'development day')}, each estimated by relations that had not seen it; "
            f"{design.alarm_days} of those lay beyond them."
        )
    if design.witnesses:
        method += f" Witnesses, which the emission model does not use: {', '.join(design.witnesses)}."
    caption = (
        "The smallest offset that is caught on 95 % of full days: a sudden one on its first day, a lasting one even "
        "if it was not seen to begin. The error is the mean change in predicted emissions that the "
        "lasting offset causes."
    )
    if any(one.lasting_offset is None for one in inputs):
        caption += " * For an offset of one standard deviation, which would pass unseen inside the envelope."
    header = ["Input", "Compared with", "Frozen after", "Sudden offset", "Lasting offset", "Emission error"]
    blocks: list[Block] = [
        Paragraph(method),
        Paragraph(_costs(design.budget)),
        Table(header, [_design_row(model, one) for one in inputs], "lwrrrr", caption),
    ]
    if weak := [one.input for one in inputs if one.weakly_checked]:
        text = (
            f"Weakly checked: {', '.join(weak)}. The other sensors cannot predict these closely, so an offset of one "
            "standard deviation may pass unseen. They rely on calibration and spot checks."
        )
        limits = dict(zip(model.inputs, model.sensor_submodel.jump_limits.tolist(), strict=False))
        if leaps := [f"{name} {figure(limits[name], 2)}" for name in weak if math.isfinite(limits.get(name, math.inf))]:
            text += f" A leap from one row to the next is seen if it is larger than this: {', '.join(leaps)}."
        blocks.append(Paragraph(text, "warn"))
    return blocks


def _costs(budget: float) -> str:
    return (
        f"The budget, which is frozen in the model, is {stated(100 * budget)} %. An input is defective (3.3) if its "
        "disagreement may move an emission by more than that, under any explanation that fits. Values are then not "
        "quality-assured for as long as the fault lasts, unless reconciled data are approved (3.9) and err by no more "
        "than the budget. A smaller disagreement is an advisory, for maintenance, and voids nothing. An envelope "
        "exceedance or a missing value costs its own rows."
    )


def _design_row(model: Model, one: Capability) -> list[Cell]:
    units = model.manifest.input_units.get(one.input)
    twins = [f"{name} (redundant, within {stated(within)})" for name, within in one.redundant_with.items()]
    others = [name for name in one.estimated_from if name not in one.redundant_with]
    name = f"{one.input} ({units})" if units else one.input
    return [
        Mark(name, "warn") if one.weakly_checked else name,
        ", ".join([*twins, *others]) or "nothing",
        "never" if one.frozen_after_hours is None else clock.roughly(timedelta(hours=one.frozen_after_hours)),
        figure(one.sudden_offset, 2),
        figure(one.lasting_offset, 2),
        _errors(model, one.lasting_effect) + (" *" if one.lasting_offset is None else ""),
    ]


def _errors(model: Model, effects: Mapping[str, float]) -> str:
    means, lines = model.manifest.sensors["effects"]["means"], []
    for target, error in effects.items():
        share = percent(100 * error / means[target], 1) if means[target] else NONE
        amount = f"{figure(error, 2)} {model.manifest.targets[target].units} ({share})"
        lines.append(f"{target} {amount}" if len(effects) > 1 else amount)
    return "\n".join(lines)


def alert_test_of(model: Model, data: Data | None = None) -> AlertTest:
    source: Model | Data = model if data is None else data
    if model not in _LAST_TESTS or _LAST_TESTS[model][0]() is not source:
        _LAST_TESTS[model] = ref(source), run_alert_test(model, data)
    return _LAST_TESTS[model][1]


def alert_test_summary(test: AlertTest) -> str:
    if not test.trials:
        return "The alert test could not be run: no day was found on which every sensor is ok."
    counts = {response: sum(trial.response == response for trial in test.trials) for response in _TONES}
    unclaimed = sum(trial.response == "missed" and not trial.required for trial in test.trials)
    return (
        f"Of {count(len(test.trials), 'fault')}, {counts['named']} raised an alert that named the right input alone, "
        f"{counts['alerted']} raised another alert and {counts['missed']} raised none"
        + (f" ({unclaimed} of a kind that the design does not claim to see)." if unclaimed else ".")
    )


def tested_blocks(test: AlertTest) -> list[Block]:
    if not test.trials:
        return [Paragraph(alert_test_summary(test), "warn")]
    source = "the process data" if test.source == "given" else "the development data, which the model keeps for this"
    method = (
        f"Each fault was put into a copy of {test.day}, a day of {source}, and the daily evaluation was run on it. "
        "Without a fault, every sensor is ok on that day."
    )
    outcome = f"The alert test {'passes' if test.verdict == 'pass' else 'fails'}. {alert_test_summary(test)}"
    caption = (
        "Each cell has the check that fired; green where it named that input alone. The offset is added and "
        "subtracted; the gain error moves the mean as far; the drift grows to 1.25 times it over the preceding days; "
        "the offset from noon and the noise are twice it; three spikes are four times it; the dropout takes every "
        "third row."
    )
    return [
        Paragraph(method),
        Paragraph(outcome, "good" if test.verdict == "pass" else "bad"),
        trials_table(test, caption),
    ]


def trials_table(test: AlertTest, caption: str = "") -> Table:
    by_input: dict[str, list[AlertTrial]] = {}
    for trial in test.trials:
        by_input.setdefault(trial.input, []).append(trial)
    header = [_fault_name(trial) for trial in next(iter(by_input.values()))]
    rows: list[list[Cell]] = [[name, stated(own[0].size), *map(_response, own)] for name, own in by_input.items()]
    return Table(["Input", "Offset", *header], rows, "lr" + "l" * len(header), caption)


def _fault_name(trial: AlertTrial) -> str:
    if trial.fault == "offset":
        return "High" if (trial.size or 0) > 0 else "Low"
    return _FAULT_NAMES.get(trial.fault, trial.fault.capitalize())


def _response(trial: AlertTrial) -> Mark:
    if trial.response == "missed":
        return Mark("missed", "bad") if trial.required else Mark("not claimed", "muted")
    others = [name for name in trial.defective if name != trial.input]
    return Mark(trial.check.replace("_", " ") + (f" ({', '.join(others)})" if others else ""), _TONES[trial.response])
