"""What training stores for the daily sensor evaluation."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import sensor_eval
from certification import Finding
from pems.base.errors import Problems, count, did_you_mean, some
from pems.development.screening import Screened
from pems.monitoring.sensors.healthy_days import as_keys, stored_days
from pems.settings import Settings
from pems.settings.roles import WEATHER
from pems.settings.sensors import FROZEN_KEYS
from sensor_eval import Submodel
from sensor_eval.known_days import known_days

# Each target's prediction for rows of process data.
Emissions = Callable[[pd.DataFrame], Mapping[str, np.ndarray]]
_EFFECT_ROWS = 200
_LEAST_PRESENT = 0.5
_CLAUSE = "PS-16 6.1.8"


@dataclass(frozen=True)
class Learned:
    """`plain` goes in the manifest and `arrays` beside it; `Submodel.from_plain` opens the two."""

    plain: dict[str, Any]
    arrays: dict[str, np.ndarray]
    findings: tuple[Finding, ...] = ()


def extra_columns(settings: Settings) -> list[str]:
    """The columns that the checks need besides the model's inputs."""
    twins = [name for pair in settings.sensors.redundant for name in pair.sensors]
    return [name for name in dict.fromkeys([*settings.sensors.witnesses, *twins]) if name not in settings.model.inputs]


def learn(screened: Screened, inputs: Sequence[str], settings: Settings, emissions: Emissions) -> Learned:
    """The checks need no analyser, so they are learned from every sound process row."""
    stated, conditions = settings.sensors, list(settings.envelope.conditions)
    witnesses = [name for name in extra_columns(settings) if name not in inputs]
    _check(screened.development, inputs, witnesses, settings)
    # Relations are learned from hours that have every sensor, so a witness that the history lacks would waste it.
    twins = {name for pair in stated.redundant for name in pair.sensors}
    rare = [name for name in witnesses if name not in twins and screened.process[name].notna().mean() < _LEAST_PRESENT]
    witnesses = [name for name in witnesses if name not in rare]
    healthy, process = (
        as_keys(rows[[*inputs, *witnesses, *conditions]], conditions)
        for rows in (screened.development, screened.process)
    )
    fit = partial(
        sensor_eval.fit,
        witnesses=witnesses,
        conditions=conditions,
        redundant=[
            sensor_eval.Redundant(pair.sensors[0], pair.sensors[1], pair.tolerance) for pair in stated.redundant
        ],
        tolerances=stated.tolerances,
        set_points=[*stated.set_points, *(name for name, role in settings.roles.items() if role == "set_point")],
        weather=[name for name, role in settings.roles.items() if role in WEATHER],
        false_alarm_rate=stated.false_alarm_rate,
        startup=settings.operation.startup if settings.operation.when else timedelta(0),
        budget=stated.budget,
    )
    submodel = fit(process, screened.process_interval)
    if screened.process_interval != screened.interval:
        submodel = submodel.at_rate_of(fit(healthy, screened.interval))
    plain, arrays = submodel.to_plain()
    days_plain, days_arrays = stored_days(healthy, submodel.sensors, conditions, screened.interval)
    plain |= {
        "settings": stated.model_dump(mode="json", include=FROZEN_KEYS),
        "effects": _effects(submodel, screened.development, emissions),
        "healthy_days": days_plain,
        "known_days": known_days(submodel, healthy, screened.interval),
    }
    return Learned(plain, arrays | days_arrays, tuple(_findings(submodel, rare)))


def _check(development: pd.DataFrame, inputs: Sequence[str], witnesses: Sequence[str], settings: Settings) -> None:
    problems, sensors = Problems(), [*inputs, *witnesses]
    for key, names in (("tolerances", settings.sensors.tolerances), ("set_points", settings.sensors.set_points)):
        unknown = [name for name in names if name not in sensors]
        problems.add(
            *(f"sensors.{key} names {n!r}, which is no input or witness. {did_you_mean(n, sensors)}" for n in unknown)
        )
    for name in witnesses:
        if name in settings.targets or name in settings.envelope.conditions:
            problems.add(f"{name} is a target or a condition, so it cannot be a witness. Take it out of [sensors].")
        elif (share := development[name].notna().mean()) < _LEAST_PRESENT:
            problems.add(
                f"The witness {name} has a value in only {share:.0%} of the development rows, and needs half. Take it "
                "out of [sensors], or give --hold if it is logged less often than the inputs."
            )
    problems.raise_any()


def _effects(submodel: Submodel, development: pd.DataFrame, emissions: Emissions) -> dict[str, Any]:
    """For each input and target, the mean size of the change in the prediction under each undetected offset.

    The envelope catches rows that an offset takes out of the development range, so they do not count; and
    no offset is taken as more than half of that range, which few rows would survive.
    """
    rows = development.iloc[np.unique(np.linspace(0, len(development) - 1, _EFFECT_ROWS).astype(int))]
    true = emissions(rows)

    def effect(name: str, offset: float) -> dict[str, float]:
        low, high = development[name].min(), development[name].max()
        offset = min(offset if np.isfinite(offset) else development[name].std(), (high - low) / 2)
        moved = [rows[name] + offset, rows[name] - offset]
        inside = np.array([values.between(low, high) for values in moved])
        wrong = [emissions(rows.assign(**{name: values.clip(low, high)})) for values in moved]
        errors = {target: np.abs([one[target] - own for one in wrong])[inside] for target, own in true.items()}
        return {target: float(f"{own.mean():.4g}") for target, own in errors.items()}

    seen = {name: submodel.detectable(name) for name in submodel.design.inputs}
    return {
        "means": {target: float(f"{np.abs(values).mean():.4g}") for target, values in true.items()},
        "inputs": {
            name: {"sudden": effect(name, own.sudden), "lasting": effect(name, own.lasting)}
            for name, own in seen.items()
        },
    }


def _findings(submodel: Submodel, rare: Sequence[str]) -> Iterator[Finding]:
    design = submodel.design
    if rare:
        message = (
            f"Most process rows lack the witness {some(rare, 20)}, so the sensor checks do without it. To use it, "
            "export the process history again with that column."
        )
        yield Finding("witness_unused", message, _CLAUSE)
    if not design.judged_days:
        message = (
            "The development data are too short to learn how the sensors relate, so each is checked only by itself: "
            "for missing values, its envelope, freezing and noise. Train on at least a week of operation."
        )
        yield Finding("sensors_not_cross_checked", message, _CLAUSE)
        return
    if weak := [name for name in design.inputs if submodel.detectable(name).weak]:
        message = (
            f"Weakly checked, because the other sensors cannot predict them well: {some(weak, 20)}. An offset of one "
            "standard deviation may pass unseen; add a witness or a redundant sensor, or make spot checks."
        )
        yield Finding("weakly_checked", message, _CLAUSE, "note")
    if design.judged_days * design.false_alarm_rate < 1:
        message = (
            f"The sensor limits rest on {count(design.judged_days, 'day')}, too few to count a false-alarm rate of "
            f"{design.false_alarm_rate:.2%}, so they are widened by Student's t."
        )
        yield Finding("sensor_limits_few_days", message, _CLAUSE, "note")
