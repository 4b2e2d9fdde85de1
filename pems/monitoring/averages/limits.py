"""What a permit asks of the hours: its limits, and what they need from the process data."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from envelopes import Envelope
from pems.base import clock
from pems.base.arrays import Floats, Mask
from pems.base.errors import InputError, Problems, did_you_mean, some
from pems.modelfile.manifest import Output
from pems.monitoring.averages import turbines
from pems.monitoring.averages.hourly import QUADRANT, Correction, diluted_outputs, hour_index, hourly_averages
from pems.monitoring.averages.substitutes import keys_lacking
from pems.reading.units import conversion
from pems.settings import Settings
from pems.settings.fuel_use import Fuel, FuelUse
from pems.settings.limits import MASS_RATES, EmissionLimit, Substitution
from pems.settings.operation import columns_of, is_false
from pems.settings.values import parse_condition


def limits_in_force(
    settings: Settings,
    outputs: Mapping[str, Output],
    units: Mapping[str, str] | None = None,
    envelope: Envelope | None = None,
) -> dict[str, EmissionLimit]:
    """The [limits], each with its `output`. If there are none, each emission standard limits the hourly average.

    `units` are those of the process columns, where known. `envelope` has the ranges of parameters that state none.
    """
    problems, units = Problems(), {**settings.data.units, **(units or {})}
    for name in settings.substitution.keys() - outputs.keys():
        problems.add(f"substitution.{name} is not for an output of the model. {did_you_mean(name, outputs)}")
    for name in settings.substitution.keys() & outputs.keys():
        if lacking := keys_lacking(settings.substitution[name], gas := outputs[name].pollutant):
            problems.add(f"substitution.{name} needs {' and '.join(lacking)}, for the method for {gas or 'NOx'}.")
    for name, fuel in settings.fuel_use.fuels.items() if settings.fuel_use else ():
        with problems.gathering():
            _in_stated_units(name, fuel, units, 1.0)
    limits = {}
    if not settings.limits:
        standards = {name: output.standard for name, output in outputs.items()}
        standards |= {name: t.standard for name, t in settings.targets.items() if t.standard and name in outputs}
        limits = {name: EmissionLimit(value=value, output=name) for name, value in standards.items() if value}
    for name, limit in settings.limits.items():
        with problems.gathering():
            limits[name] = for_output(name, limit, outputs, units, envelope)
    problems.raise_any()
    return limits


def for_output(
    name: str,
    limit: EmissionLimit,
    outputs: Mapping[str, Output],
    column_units: Mapping[str, str],
    envelope: Envelope | None = None,
) -> EmissionLimit:
    """The limit, checked against the model's outputs and naming its own."""
    problems, output = Problems(), limit.output or name
    units = outputs[output].units if output in outputs else None
    if units is None:
        problems.add(
            f"limits.{name} is for {output!r}, which the model does not give; set its output. "
            + did_you_mean(output, outputs)
        )
    elif limit.output_units not in (None, units):
        problems.add(f"limits.{name} expects {output} in {limit.output_units}, but the model gives it in {units}.")
    elif limit.total and MASS_RATES.get(units, ("", None))[1] is not bool(limit.heat_input):
        problems.add(
            f"limits.{name} is a total of {output}, which is in {units}. A total needs an output in lb/h or kg/h "
            "and no heat_input, or one in lb/mmBtu and the heat_input in mmBtu/h."
        )
    hidden = [
        f"{name}_{part}" for part in ("average", "total", "minutes", "value", "limit", "weight", "factor", "hourly")
    ]
    for other in outputs.keys() & hidden:
        problems.add(f"limits.{name} would hide the output {other}. Give the limit another name.")
    problems.raise_any()
    limit = turbines.checked(name, limit, outputs[output], column_units, envelope)
    if not (limit.total or (limit.power and limit.heat_input)):
        return limit.model_copy(update={"output": output})
    heat_units = column_units.get(limit.heat_input or "", limit.heat_input_units)
    limit = limit.model_copy(update={"output": output, "output_units": units, "heat_input_units": heat_units})
    _in_mmbtu_per_hour(name, limit, 1.0)
    return limit


def _in_mmbtu_per_hour(name: str, limit: EmissionLimit, heat_input: Any) -> Any:
    remedy = "Give the heat input as a rate, not as a total for the hour."
    change = conversion(
        f"{limit.heat_input}",
        limit.heat_input_units,
        "mmBtu/h",
        source="the data",
        user=f"limits.{name}",
        remedy=remedy,
    )
    return change(heat_input) if change else heat_input


def _in_stated_units(name: str, fuel: Fuel, units: Mapping[str, str], flow: Any) -> Any:
    change = conversion(fuel.flow, units.get(fuel.flow), fuel.units, source="the data", user=f"fuel_use.fuels.{name}")
    return change(flow) if change else flow


def process_columns(stated: "Settings | Permit", outputs: Container[str]) -> list[str]:
    """What the limits, the substitution and the record of fuel need from the plant's data."""
    named = [column for limit in stated.limits.values() for column in limit.process_columns]
    named += [own.load for own in stated.substitution.values() if own.load]
    named += stated.fuel_use.process_columns if stated.fuel_use else []
    return [name for name in dict.fromkeys(named) if name not in outputs]


@dataclass(frozen=True)
class Permit:
    """`limits` are by name, as `limits_in_force` gives them. `substitution` is by output, and `units` by column."""

    limits: Mapping[str, EmissionLimit]
    outputs: Mapping[str, Output]
    substitution: Mapping[str, Substitution] = field(default_factory=dict)
    fuel_use: FuelUse | None = None
    units: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def stated(
        cls,
        settings: Settings,
        outputs: Mapping[str, Output],
        units: Mapping[str, str],
        envelope: Envelope | None = None,
    ) -> "Permit":
        limits = limits_in_force(settings, outputs, units, envelope)
        return cls(limits, outputs, settings.substitution, settings.fuel_use, {**settings.data.units, **units})

    def under(self, settings: Settings, envelope: Envelope | None) -> "Permit":
        """With each part that these settings state in place of its own."""
        stated = Permit.stated(settings, self.outputs, self.units, envelope)
        limits = stated.limits if settings.limits or not self.limits else self.limits
        kept = stated.substitution or self.substitution, stated.fuel_use or self.fuel_use
        return Permit(limits, self.outputs, *kept, stated.units)

    @property
    def process_columns(self) -> list[str]:
        measured = [how.diluent for how in diluted_outputs(self.outputs).values() if how.diluent not in self.outputs]
        return list(dict.fromkeys([*process_columns(self, self.outputs), *filter(None, measured)]))

    @property
    def word_columns(self) -> set[str]:
        """Those that are compared with == or !=, and so may hold words."""
        conditions = [condition for limit in self.limits.values() for condition in limit.conditions]
        conditions += [fuel.when for fuel in self.fuel_use.fuels.values() if fuel.when] if self.fuel_use else []
        return {name for name, comparison, _ in map(parse_condition, conditions) if comparison in ("==", "!=")}

    def hours(
        self,
        values: pd.DataFrame,
        process: pd.DataFrame,
        interval: timedelta | None,
        corrections: Iterable[Correction] = (),
        **period: Any,
    ) -> pd.DataFrame:
        """`hourly_averages`, with the columns of `hourly_terms`."""
        corrections = list(corrections)
        hours = hourly_averages(
            values, interval, corrections=corrections, outputs=self.outputs, process=process, **period
        )
        return (
            hours.join(self.hourly_terms(values, process, interval, corrections, **period))
            if self.needs_rows
            else hours
        )

    @property
    def needs_rows(self) -> bool:
        """Whether `hourly_terms` has anything to add."""
        return bool(self.substitution or self.fuel_use) or any(map(_has_terms, self.limits.values()))

    def hourly_terms(
        self,
        values: pd.DataFrame,
        process: pd.DataFrame,
        interval: timedelta | None,
        corrections: Iterable[Correction] = (),
        **period: Any,
    ) -> pd.DataFrame:
        """Further columns for the table of hours, from rows of `values` and the same rows of `process`.

        A limit that depends on the process has `NAME_minutes` and `NAME_value` (the operating time and the average
        without its exclusions), `NAME_limit`, `NAME_weight`, `NAME_factor` and a `NAME_mean_P` for each parameter. An
        output whose substitutes follow the load has `T_load`, and each fuel has its mean flow as `fuel_NAME`.
        """
        if lacking := [name for name in process_columns(self, self.outputs) if name not in process]:
            raise InputError(f"The limits depend on {some(lacking)}, which the data lack. Export them too.")
        corrections = list(corrections)
        columns: dict[str, Any] = {}
        rows = process.assign(**{name: values[name].to_numpy() for name in self.outputs})
        off = (values["status"] == "unit_off").to_numpy()

        def hourly(numbers: Any, status: Any, left_out: Mask, output: str | None = None) -> pd.DataFrame:
            status = np.where(left_out, "unit_off", np.asarray(status, dtype=object))
            numbers = pd.to_numeric(numbers, errors="coerce")
            table = pd.DataFrame({"x": np.asarray(numbers, float), "x_low": 0.0, "status": status}, values.index)
            outputs = {"x": self.outputs[output]} if output and output in self.outputs else {}
            return hourly_averages(table, interval, corrections=corrections, outputs=outputs, process=rows, **period)

        def valid_mean(numbers: Any, left_out: Mask) -> Floats:
            """A column's own valid hours (60.13(h)(2)), which need neither an envelope nor a certificate."""
            numbers = np.asarray(pd.to_numeric(numbers, errors="coerce"), dtype=float)
            status = np.where(values["status"] == "sensor_fault", "sensor_fault", "ok")
            means: Floats = hourly(numbers, np.where(np.isnan(numbers), "missing_input", status), left_out)[
                "x"
            ].to_numpy()
            return means

        for name, limit in self.limits.items():
            if not _has_terms(limit):
                continue
            left_out = off | _excluded(limit, rows, off, interval)
            status = values.get(f"{limit.output}_status", values["status"])
            own = hourly(values[limit.output], status, left_out, limit.output)
            columns |= {f"{name}_minutes": own["operating_minutes"], f"{name}_value": own["x"]}
            if limit.cases:
                standards, trusted = _standards(limit, rows), ~left_out & ~_discredited(values, corrections)
                of_all, of_trusted = (_highest(standards[c], values.index[c], own) for c in (~left_out, trusted))
                columns[f"{name}_limit"] = of_trusted.fillna(of_all).ffill()
            heat: Any = None
            if limit.heat_input:
                # A negative reading is a fault, and so is a whole hour's zero: a running unit burns something.
                heat = _in_mmbtu_per_hour(name, limit, pd.to_numeric(rows[limit.heat_input], errors="coerce"))
                weight = hourly(heat.where(heat >= 0), status, left_out)["x_indicative"]
                columns[f"{name}_weight"] = weight.where(weight > 0)
                # 60.4380(b)(2): in a rate, an hour of too few readings is not valid.
                heat = valid_mean(heat.where(heat >= 0), left_out) if limit.power else weight
                heat = np.where(heat > 0, heat, np.nan)
            mean = partial(valid_mean, left_out=left_out)
            columns |= turbines.factor_terms(name, limit, rows, self.units, mean, heat)
            columns |= {f"{name}_mean_{each.name}": mean(rows[each.name]) for each in limit.parameters}
        for output, stated in self.substitution.items():
            if stated.load:
                columns[f"{output}_load"] = hourly(rows[stated.load], values["status"], off)["x_indicative"]
        for name, fuel in self.fuel_use.fuels.items() if self.fuel_use else ():
            # A meter that is shut in may read a little under zero.
            flow = _in_stated_units(name, fuel, self.units, pd.to_numeric(rows[fuel.flow], errors="coerce").clip(0))
            if fuel.when:
                burned, not_burned = _holds(fuel.when, rows)
                flow = np.where(burned, flow, np.where(not_burned, 0.0, np.nan))
            columns[f"fuel_{name}"] = hourly(flow, values["status"], off)["x_indicative"]
        return pd.DataFrame(columns, hour_index(values.index, period.get("start"), period.get("end")))


def _has_terms(limit: EmissionLimit) -> bool:
    return bool(limit.process_columns or limit.exclude_startup or limit.converts)


def _holds(condition: str, rows: pd.DataFrame) -> tuple[Mask, Mask]:
    """Where a condition is known to hold, and where it is known not to."""
    unknown = rows[columns_of(condition)[0]].isna().to_numpy()
    false = np.zeros(len(rows), dtype=bool) if unknown.all() else is_false(condition, rows)
    return ~false & ~unknown, false


def _excluded(limit: EmissionLimit, rows: pd.DataFrame, off: Mask, interval: timedelta | None) -> Mask:
    """A row is excused only on evidence: not where a column is missing, nor after a start that no row shows."""
    excluded = np.zeros(len(rows), dtype=bool)
    for condition in limit.exclude:
        excluded |= _holds(condition, rows)[0]
    if limit.exclude_startup:
        times = rows.index.as_unit("us").asi8
        # After a gap in the record, the unit may have run ever since the last row that shows it off.
        unseen = times[:-1] + max(interval or QUADRANT, QUADRANT) // clock.MICROSECOND
        starts = np.append(np.iinfo(np.int64).min // 2, np.minimum(times[1:], unseen)[off[:-1] & ~off[1:]])
        since = times - starts[starts.searchsorted(times, side="right") - 1]
        excluded |= since < limit.exclude_startup // clock.MICROSECOND
    return excluded


def _discredited(values: pd.DataFrame, corrections: Iterable[Correction]) -> Mask:
    """Rows whose readings must not raise a limit, as that of a load meter which is driven to zero to calibrate it."""
    rows: Mask = (values["status"] == "sensor_fault").to_numpy(copy=True)
    for correction in (each for each in corrections if each.kind != "unit_off"):
        start, end = (clock.on_clock(time, values.index.tz) for time in (correction.start, correction.end))
        rows |= (values.index >= start) & (values.index < end)
    return rows


def _standards(limit: EmissionLimit, rows: pd.DataFrame) -> Floats:
    """That of the first case that holds in each row. Where the data cannot tell, the lowest that might apply."""
    standards = np.full(len(rows), limit.value)
    for case in reversed(limit.cases):
        true, false = zip(*(_holds(condition, rows) for condition in case.when), strict=True)
        unless_false = np.where(np.all(true, axis=0), case.value, np.minimum(standards, case.value))
        standards = np.where(np.any(false, axis=0), standards, unless_false)
    return standards


def _highest(standards: Floats, times: pd.DatetimeIndex, hours: pd.DataFrame) -> "pd.Series[float]":
    """60.4380(b)(3): an hour with several standards has the highest. One with no row has none."""
    highest, edges = np.full(len(hours), np.nan), hours.index.asi8
    if len(edges):
        micros = times.as_unit("us").asi8
        within = (micros >= edges[0]) & (micros < edges[-1] + 3600 * 10**6)
        np.fmax.at(highest, edges.searchsorted(micros[within], side="right") - 1, standards[within])
    return pd.Series(highest, hours.index)
