"""Hours from the plant database: stored for a closed day, and worked out afresh for any other."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from certification import Finding
from certification.part75.missing_data import AVAILABILITY_HOURS, LOOKBACK_HOURS
from pems.base import clock
from pems.base.errors import count, some
from pems.modelfile.derived import Derivation
from pems.modelfile.manifest import Output
from pems.monitoring.averages import HOUR_STATUSES, Averages, Correction, Permit, hourly_averages, summarise
from pems.monitoring.averages.windows import step_numbers
from pems.plant_db.causes import usual_reasons
from pems.plant_db.entries import Record, Sample
from pems.plant_db.logbook.qa_digest import outages_of
from pems.plant_db.process_data import process_table
from pems.plant_db.queries import Queries
from pems.plant_db.times import DAY, HOUR, PlantClock, utc
from pems.settings.fuel_use import FuelUse
from pems.settings.limits import EmissionLimit, Substitution

# A day's hours as lists, by column; and under `reasons` the hour, status and words of each of `usual_reasons`.
DayHours = dict[str, list[Any]]
# A day's hours or terms that were worked out afresh, each with what it was worked out from.
Remembered = dict[tuple[str, int], tuple[object, DayHours]]
_MOST_REMEMBERED = 2_000


def correction_of(record: Record, plant: PlantClock) -> Correction:
    start, end, body = plant.time(record.body["start"]), plant.time(record.at), record.body
    return Correction(body["kind"], start, end, body["text"], body["author"], record.seq, utc(record.recorded))


def values_table(samples: Sequence[Sample], plant: PlantClock, outputs: Iterable[str] = ()) -> pd.DataFrame:
    """The samples as `predict` gives them, with columns at least for these outputs."""
    index = plant.index(np.array([sample.time for sample in samples], dtype=np.int64))
    table = pd.DataFrame([sample.predictions for sample in samples], index=index)
    status = np.array([sample.status for sample in samples], dtype=object)
    for name in dict.fromkeys([*outputs, *(column for column in table if f"{column}_low" in table)]):
        for column in (name, f"{name}_low", f"{name}_high"):
            table[column] = table[column].astype(float) if column in table else np.nan
        if f"{name}_status" in table:
            table[f"{name}_status"] = np.where(table[f"{name}_status"].isna(), status, table[f"{name}_status"])
    return table.assign(status=status, reason=[sample.reason for sample in samples])


def day_hours(queries: Queries, day: int, samples: Sequence[Sample], corrections: Sequence[Record] = ()) -> DayHours:
    plant = queries.clock
    values = values_table(samples, plant)
    # Each day keeps to the model that gave its values, and so to that one's diluent and cap.
    permit = Permit({}, _outputs(next(s for s in queries.setups if s.seq == samples[-1].setup).body["outputs"]))
    process = None
    if permit.process_columns:
        process = process_table(queries, samples[0].time, samples[-1].time + 1, permit).reindex(values.index)
    hours = hourly_averages(
        values,
        _interval(queries, samples, values),
        corrections=[correction_of(record, plant) for record in corrections],
        start=plant.time(plant.day_start(day)),
        end=plant.time(plant.day_start(day + 1)),
        outputs=permit.outputs,
        process=process,
    )
    reasons = [[*key, text] for key, text in sorted(usual_reasons(values).items())]
    return {name: column.tolist() for name, column in hours.items()} | {"reasons": reasons}


def _interval(queries: Queries, samples: Sequence[Sample], values: pd.DataFrame) -> timedelta:
    """Samples that merely come seldom must not pass for averages over the time between them."""
    expected = timedelta(seconds=next(s for s in queries.setups if s.seq == samples[-1].setup).body["interval"])
    return min(clock.usual_step(values.index) or expected, expected)


def _recalled(remembered: Remembered, key: tuple[str, int], basis: object, work: Callable[[], DayHours]) -> DayHours:
    if (known := remembered.get(key)) is None or known[0] != basis:
        if len(remembered) > _MOST_REMEMBERED:
            remembered.clear()
        known = remembered[key] = basis, work()
    return known[1]


def read_hours(queries: Queries, first: int, stop: int, remembered: Remembered) -> pd.DataFrame:
    """The hours that overlap [first, stop), as `hourly_averages` gives them, and `provisional`."""
    plant = queries.clock
    days = plant.day(first), plant.day(stop - 1) + 1
    corrections, pending = stated_periods(queries, *map(plant.day_start, days)), queries.pending(*days)
    empty = hourly_averages(
        values_table([], plant, queries.outputs),
        corrections=[correction_of(record, plant) for record in corrections],
        start=plant.time(first),
        end=plant.time(stop),
    )
    times = empty.index.asi8
    columns = {name: column.to_numpy(copy=True) for name, column in empty.items()}
    columns["provisional"] = times >= plant.day_start(plant.day(plant.now()))
    for day, changed in queries.execute("SELECT day, changed FROM days WHERE day >= ? AND day < ?", days).fetchall():
        begin, end = plant.day_start(day), plant.day_start(day + 1)
        own = [record for record in corrections if record.body["start"] < end and record.at > begin]
        hours = None if day in pending else queries.of("hours", day)
        if not hours or any(record.body["kind"] != "unit_off" or _lacks_rows(hours) for record in own):
            hours = _recalled_hours(queries, day, changed, own, remembered)
        rows = slice(*times.searchsorted([begin, end]))
        if rows.start < rows.stop:
            skipped = (int(times[rows.start]) - begin) // HOUR
            _fill(columns, rows, {name: of[skipped : skipped + rows.stop - rows.start] for name, of in hours.items()})
            columns["provisional"][rows] = day in pending
    statuses = {name: pd.Categorical(columns[name], HOUR_STATUSES) for name in columns if name.endswith("status")}
    return pd.DataFrame(columns | statuses, index=empty.index)


def _fill(columns: dict[str, Any], rows: slice, hours: DayHours) -> None:
    for name, column in columns.items():
        if name in hours:
            column[rows] = hours[name]
        elif name.endswith("_status") and "status" in hours:  # of an output that this day's model did not give
            column[rows] = ["unit_off" if status == "unit_off" else "no_data" for status in hours["status"]]


def stated_periods(queries: Queries, first: int, stop: int) -> list[Record]:
    """The corrections in force, and the QA history's outages, each of which also states that the unit was off."""
    outage = {"kind": "unit_off", "text": "An outage in the QA history", "author": ""}
    outages = [(start, end) for start, end in outages_of(queries.qa.body) if start < stop and end > first]
    return queries.corrections(first, stop) + [Record(0, end, 0, outage | {"start": start}) for start, end in outages]


def _lacks_rows(hours: DayHours) -> bool:
    """Only then can it matter that the unit is stated to have been off."""
    said = [*hours["status"], *(status for _, status, _ in hours.get("reasons", ()))]
    return any(hours["unrecorded_minutes"]) or any(status == "missing_input" for status in said)


def _recalled_hours(
    queries: Queries, day: int, changed: int, corrections: Sequence[Record], remembered: Remembered
) -> DayHours:
    def afresh() -> DayHours:
        samples = queries.samples(*map(queries.clock.day_start, (day, day + 1)))
        return day_hours(queries, day, samples, corrections) if samples else {"reasons": []}

    basis = changed, queries.pending(day, day + 1) and queries.lapses.seq + 1, corrections
    return _recalled(remembered, ("hours", day), basis, afresh)


def day_reasons(queries: Queries, day: int, remembered: Remembered) -> dict[tuple[int, str], str]:
    """The day's `usual_reasons`. A day that was closed before version 3 has none stored."""
    if not (state := queries.execute("SELECT changed, pending FROM days WHERE day = ?", (day,)).fetchone()):
        return {}
    if state[1] or "reasons" not in (hours := queries.of("hours", day)):
        corrections = stated_periods(queries, *map(queries.clock.day_start, (day, day + 1)))
        hours = _recalled_hours(queries, day, state[0], corrections, remembered)
    return {(hour, status): text for hour, status, text in hours["reasons"]}


def with_terms(queries: Queries, hours: pd.DataFrame, permit: Permit, remembered: Remembered) -> pd.DataFrame:
    """With the columns of `Permit.hourly_terms`, from the recorded samples."""
    if not permit.needs_rows or hours.empty:
        return hours
    plant, times = queries.clock, hours.index.asi8
    days = plant.day(int(times[0])), plant.day(int(times[-1])) + 1
    corrections = stated_periods(queries, *map(plant.day_start, days))
    query = "SELECT day, changed, pending FROM days WHERE day >= ? AND day < ?"
    states = {day: state for day, *state in queries.execute(query, (days[0] - 1, days[1]))}
    nothing = values_table([], plant, permit.outputs), process_table(queries, 0, 0, permit)
    period = {"start": hours.index[0], "end": hours.index[-1] + clock.HOUR}
    columns = {
        name: own.to_numpy(float, copy=True) for name, own in permit.hourly_terms(*nothing, None, **period).items()
    }
    for day in states.keys() - {days[0] - 1}:
        begin, end = plant.day_start(day), plant.day_start(day + 1)
        own = [record for record in corrections if record.body["start"] < end and record.at > begin]
        basis = permit, states[day], states.get(day - 1), queries.lapses.seq, own
        terms = _recalled(remembered, ("terms", day), basis, partial(_terms_afresh, queries, day, own, permit))
        rows = slice(*times.searchsorted([begin, end]))
        skipped = (int(times[rows.start]) - begin) // HOUR
        for name, values in terms.items():
            columns[name][rows] = values[skipped : skipped + rows.stop - rows.start]
    return hours.assign(**columns)


def _terms_afresh(queries: Queries, day: int, corrections: Sequence[Record], permit: Permit) -> DayHours:
    plant = queries.clock
    begin, end = plant.day_start(day), plant.day_start(day + 1)
    # A start on the day before may reach into this one.
    startup = max((limit.exclude_startup for limit in permit.limits.values()), default=timedelta(0))
    first = begin - (startup // clock.MICROSECOND + HOUR if startup else 0)
    if not (samples := queries.samples(first, end)):
        return {}
    values = values_table(samples, plant, permit.outputs)
    terms = permit.hourly_terms(
        values,
        process_table(queries, first, end, permit),
        _interval(queries, samples, values),
        [correction_of(record, plant) for record in corrections],
        start=plant.time(begin),
        end=plant.time(end),
    )
    return {name: column.tolist() for name, column in terms.items()}


def limits_of(queries: Queries) -> dict[str, EmissionLimit]:
    return {name: EmissionLimit(**limit) for name, limit in queries.setups[-1].body["limits"].items()}


def outputs_of(queries: Queries) -> dict[str, Output]:
    return _outputs(queries.outputs)


def _outputs(stored: Mapping[str, Mapping[str, Any]]) -> dict[str, Output]:
    outputs = {}
    for name, kept in stored.items():
        fields = {key: value for key, value in kept.items() if key in Output.__dataclass_fields__}
        how = fields.pop("derivation", None)
        outputs[name] = Output(**fields, derivation=how and Derivation(**how))
    return outputs


def permit_of(queries: Queries, limits: Mapping[str, EmissionLimit] | None = None) -> Permit:
    """That which the service last ran with, but with these limits if any are given."""
    body = queries.setups[-1].body
    substitution = {name: Substitution(**own) for name, own in body["settings"].get("substitution", {}).items()}
    fuel_use = FuelUse(**stated) if (stated := body["settings"].get("fuel_use")) else None
    limits = limits_of(queries) if limits is None else limits
    return Permit(limits, outputs_of(queries), substitution, fuel_use, body.get("units", {}))


def _without_fuel(permit: Permit) -> Permit:
    """A capacity factor needs a year of samples, which only the periodic report reads."""
    return replace(permit, fuel_use=None)


def window_hours(
    queries: Queries, first: int, stop: int, limits: dict[str, EmissionLimit], remembered: Remembered
) -> pd.DataFrame:
    """The hours from as far before `first` as the permit looks back, which is further if the unit was off."""
    plant, permit = queries.clock, _without_fuel(permit_of(queries, limits))
    earliest = min(plant.hour_start(queries.span[0]), first) if queries.span else first
    reach = max(((limit.length + 1) * limit.step // clock.MICROSECOND for limit in limits.values()), default=0)
    back = reach
    while True:
        begin = max(plant.day_start(plant.day(first - back)), earliest) if back or permit.substitution else first
        hours = with_terms(queries, read_hours(queries, begin, stop, remembered), permit, remembered)
        before = hours[hours.index.asi8 < first - reach]
        filled = all(_fills_window(hours, first, name, limit, plant) for name, limit in limits.items())
        if begin == earliest or (filled and all(_shows_availability(before, name) for name in permit.substitution)):
            return hours
        back = 2 * back + DAY


def read_averages(
    queries: Queries, first: int, stop: int, limits: dict[str, EmissionLimit], remembered: Remembered, back: int = 0
) -> Averages:
    """The hours are read from at least `back` before `first`."""
    plant = queries.clock
    begin = max(first - back, min(plant.hour_start(queries.span[0]), first)) if queries.span else first
    hours = window_hours(queries, plant.hour_start(begin), stop, limits, remembered)
    averages, findings = (
        summarise(hours, _without_fuel(permit_of(queries, limits)), plant.time(plant.hour_start(first))),
        [],
    )
    if provisional := int(averages.hours["provisional"].sum()):
        message = f"The daily sensor evaluation is still to come for {count(provisional, 'hour')}, so they may change."
        findings.append(Finding("provisional_hours", message, "PS-16 9.2"))
    return replace(averages, findings=(*averages.findings, *findings, *amendment_findings(queries, first, stop)))


def amendment_findings(queries: Queries, first: int, stop: int) -> Iterator[Finding]:
    if amended := queries.amendments(first, stop):
        authors = some(list(dict.fromkeys(record.body["author"] for record in amended)))
        message = (
            f"Samples of this period were withdrawn or superseded, by {authors}. "
            "`pems db export --table former_samples` lists them with the reasons."
        )
        yield Finding("samples_amended", message, severity="note")


def _fills_window(hours: pd.DataFrame, first: int, name: str, limit: EmissionLimit, plant: PlantClock) -> bool:
    if limit.counting == "clock" or limit.block:
        return True
    minutes, steps = (
        hours.get(f"{name}_minutes", hours["operating_minutes"]).to_numpy(),
        step_numbers(hours.index, limit),
    )
    earlier = steps < step_numbers(plant.index(np.array([plant.hour_start(first)])), limit)[0]
    counted = earlier & (minutes > 0) & (minutes >= limit.least_operating_minutes)
    return len(np.unique(steps[counted])) >= limit.length - 1


def _shows_availability(hours: pd.DataFrame, output: str) -> bool:
    """Whether these hours are enough for the substitutes in any that follow."""
    operating = hours["operating_minutes"].to_numpy() > 0
    return operating.sum() >= AVAILABILITY_HOURS and hours[output].count() >= LOOKBACK_HOURS
