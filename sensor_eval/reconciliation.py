"""3.9: what stands in for a failed input: its twin, its estimate, or the reading that gives the highest emission."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, replace

import numpy as np

from sensor_eval.consequence import Sensitivity, thinned
from sensor_eval.data_path import CHECKS, STALE
from sensor_eval.hours import Floats, Ints, Mask
from sensor_eval.record import Record
from sensor_eval.verdicts import Verdict

_READINGS_TRIED = 7


@dataclass(frozen=True)
class Estimate:
    """A value for each of a day's rows. `error` is the usual one, and `doubt` that of any season, in the same units."""

    values: Floats
    error: float
    doubt: float
    source: str


def estimate(record: Record, day: int, sensor: int, unsound: Set[int]) -> Estimate | None:
    """Failing all else, a sensor's usual level is its estimate."""
    submodel, own = record.submodel, record.rows.of(day)
    barred = {*unsound, *np.flatnonzero(np.isnan(record.values[:, own]).all(axis=1)).tolist()}
    for name, tolerance in submodel.twins(submodel.sensors[sensor]).items():
        if (twin := submodel.sensors.index(name)) not in barred:
            return Estimate(record.values[twin, own], tolerance / 2, tolerance / 2, name)
    for relation in submodel.relations[sensor]:
        if barred.isdisjoint(partners := submodel.partners(relation)):
            # A relation holds neither in a start or stop, nor outside the envelope.
            holds = ~record.rows.outside[:, own][partners].any(axis=0) & (record.comparable[own] | (not partners))
            error, doubt = submodel.scale[sensor] * np.array([relation.error, np.linalg.norm(relation.noise)])
            return Estimate(np.where(holds, record.estimates(relation, own), np.nan), error, doubt, "its estimate")
    return None


def stand_ins(
    record: Record, sensitivity: Sensitivity, day: int, failed: Mapping[int, Mask], unsound: Set[int]
) -> Mapping[int, tuple[Floats | None, str]]:
    """For each failed input, its readings for the day, or None, and why. `failed` marks the rows to replace."""
    own, budget = record.rows.of(day), sensitivity.budget
    found = {sensor: one for sensor in failed if (one := estimate(record, day, sensor, {*unsound, *failed}))}
    refused = dict.fromkeys(failed, (None, "no estimate is close enough to replace it"))
    if len(found) < len(failed):
        return refused
    readings = {
        s: np.where(failed[s], record.rounded(s, one.values), record.rows.values[s, own]) for s, one in found.items()
    }
    if not budget:
        close = all(one.error <= record.thresholds.close * record.submodel.scale[s] for s, one in found.items())
        return {s: (readings[s], f"replaced by {one.source}") for s, one in found.items()} if close else refused
    errors = {s: _error(sensitivity, own, readings, s, one.error, failed[s]) for s, one in found.items()}
    worst = max(errors, key=errors.__getitem__)
    whole, rest = (round(float(np.linalg.norm([errors[s] for s in errors if s != but])), 5) for but in (None, worst))
    if not rest <= budget or np.isnan(whole):
        return refused
    how = {
        s: f"replaced by {one.source}, with which emissions err by about {errors[s]:.1%}" for s, one in found.items()
    }
    if whole > budget:
        highest = _for_highest_emission(record, sensitivity, own, readings, worst, found[worst])
        readings[worst] = np.where(failed[worst], highest, readings[worst])
        how[worst] = (
            f"with {found[worst].source} emissions would err by about {errors[worst]:.1%}, so it is replaced by the "
            "plausible reading that gives the highest emission"
        )
    return {sensor: (readings[sensor], how[sensor]) for sensor in failed}


def _error(
    sensitivity: Sensitivity, own: Ints, readings: Mapping[int, Floats], sensor: int, error: float, failed: Mask
) -> float:
    """The mean share by which emissions err through one estimate's error."""
    tried = thinned(failed & ~np.isnan(readings[sensor]))
    if not len(tried):
        return np.nan
    given = {one: line[tried] for one, line in readings.items()}
    shares = np.hstack(
        [sensitivity.shares(own[tried], given, given | {sensor: given[sensor] + e}) for e in (error, -error)]
    )
    shares = shares[:, ~np.isnan(shares).any(axis=0)]
    # The mean size of a normal error is this share of its standard deviation.
    return round(float(np.sqrt(2 / np.pi) * shares.mean(axis=1).max()), 5) if shares.size else np.nan


def _for_highest_emission(
    record: Record, sensitivity: Sensitivity, own: Ints, readings: Mapping[int, Floats], sensor: int, found: Estimate
) -> Floats:
    """NaN in a row where no one reading brings every emission within the budget of its highest."""
    assert sensitivity.emissions
    reach, rows = record.thresholds.plausible * found.doubt, np.arange(len(own))
    accepted = sensitivity.emissions.ranges.get(record.submodel.sensors[sensor], (-np.inf, np.inf))
    low, high = ((readings[sensor] + change).clip(*accepted) for change in (-reach, reach))
    tried = record.rounded(sensor, np.linspace(low, high, _READINGS_TRIED)).clip(*accepted)
    emissions = np.array([sensitivity.predict(own, {**readings, sensor: one}) for one in tried])
    highest = emissions.max(axis=0)
    short = ((highest - emissions) / np.maximum(highest, sensitivity.emissions.floors[:, None]).clip(1e-30)).max(axis=1)
    best = np.nan_to_num(short, nan=np.inf).round(6).argmin(axis=0)
    return np.where(short[best, rows] <= sensitivity.budget, tried[best, rows], np.nan)


def reconciled(
    record: Record, sensitivity: Sensitivity, day: int, verdicts: Mapping[int, Verdict], disagreeing: Set[int]
) -> dict[int, Verdict]:
    """The verdicts that change. Two inputs that disagree may be a change in the process, which must not be hidden."""
    own, inputs = record.rows.of(day), range(len(sensitivity.inputs))
    if sum(s in disagreeing and verdicts[s].check not in CHECKS for s in inputs) > 1 or any(
        verdicts[s].check in ("suspect", "process_change") for s in inputs
    ):
        return {}
    failed = {
        sensor: np.isin(own, verdict.void) | np.isnan(record.rows.values[sensor, own])
        for sensor in inputs
        if (verdict := verdicts[sensor]).check == "dropout"
        or (len(verdict.void) and verdict.status == "defective" and verdict.check != "envelope")
    }
    # When the data path has failed, there is nothing left to estimate from.
    if not failed or any(STALE in verdicts[sensor].detail for sensor in failed):
        return {}
    unsound = {
        s
        for s, one in verdicts.items()
        if s in disagreeing or one.check not in ("", "envelope", "dropout", "short_day")
    }
    changed = {}
    for sensor, (readings, how) in stand_ins(record, sensitivity, day, failed, unsound).items():
        changed[sensor] = verdict = replace(verdicts[sensor], detail=f"{verdicts[sensor].detail}; {how}")
        if readings is not None:
            changed[sensor] = replace(verdict, void=own[:0], stand_ins=(own[failed[sensor]], readings[failed[sensor]]))
    return changed
