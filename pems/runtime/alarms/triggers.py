"""What raises an alarm: the statuses of arriving samples, each day's evaluation, the limits and the QA calendar."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date, timedelta, tzinfo
from typing import Any

import pandas as pd

from certification.qa import Due
from pems.base.errors import count
from pems.base.figures import figure, stated
from pems.monitoring.averages import Averages
from pems.monitoring.averages.turbines import outside_in_words
from pems.monitoring.averages.windows import over_limit
from pems.plant_db import alarms
from pems.plant_db.alarms import Alarms, Span
from pems.plant_db.causes import fault_period
from pems.plant_db.entries import Sample
from pems.plant_db.ledger import Writing
from pems.plant_db.times import HOUR, MICROSECOND, NEVER, PlantClock
from pems.records.qa_calendar import DUE_NAMES
from pems.settings.limits import EmissionLimit

LIMIT_KINDS = ("limit_exceeded", "limit_in_doubt", "too_few_valid_hours")
# For each kind of alarm: the status that raises it, its words, and the statuses that show it to be over.
_WATCHED = {
    "missing_input": ("missing_input", "Inputs are lost", {"unit_off", "out_of_envelope", "uncertified", "ok"}),
    "out_of_envelope": ("out_of_envelope", "Outside the operating envelope", {"unit_off", "uncertified", "ok"}),
    # Before its day is evaluated, a sample has this status for no other cause.
    "inputs_stale": ("sensor_fault", "Check the data feed", {"unit_off", "uncertified", "ok"}),
    "uncertified": ("uncertified", "Values are not quality-assured", {"ok"}),
}
_AHEAD = HOUR // 12
# The first input that a sample's reason finds outside the envelope.
_INPUT_OUTSIDE = re.compile(r"(.+?) (?:\S+ is (?:above|below) its|'.*?' is not among)")


class StatusWatch:
    """An event is over only once it has been absent for `clear_after`, so a value at its limit raises one alarm."""

    def __init__(self, raising: Alarms, clear_after: timedelta) -> None:
        self._alarms, self._clear_after = raising, clear_after // MICROSECOND
        self._good_since: dict[str, int] = {}
        self.reached = -NEVER

    def see(self, writing: Writing, samples: Sequence[Sample], outputs: Sequence[str], now: int) -> None:
        """Samples in time order. Late ones are left to their day's evaluation."""
        self.reached = min(self.reached, now)  # the clock may have been ahead
        if not (samples := [sample for sample in samples if sample.time >= self.reached]):
            return
        active, statuses = alarms.active(writing), [sample.status for sample in samples]
        for name in alarms.subjects(active, "out_of_envelope"):
            active["out_of_envelope"] = active[f"out_of_envelope:{name}"]
        watched = dict.fromkeys(("missing_input", "out_of_envelope", "inputs_stale"), statuses)
        for name in outputs:
            watched[f"uncertified:{name}"] = [s.predictions.get(f"{name}_status", s.status) for s in samples]
        for key, own in watched.items():
            if key in active and active[key][1] > max(samples[0].time, now) + _AHEAD:
                # It was raised by a clock that was ahead, and must not stand in for what happens now.
                self._alarms.end(writing, *active.pop(key))
            if key in active or _WATCHED[key.partition(":")[0]][0] in own:
                self._follow(writing, key, active.get(key), samples, own)
        # A sample from the future must not make those of the present look late.
        if present := [sample.time for sample in samples if sample.time <= now + _AHEAD]:
            writing.once_durable.append(lambda: setattr(self, "reached", min(present[-1], now)))

    def _follow(
        self,
        writing: Writing,
        key: str,
        alarm: tuple[int, int] | None,
        samples: Sequence[Sample],
        statuses: Sequence[str],
    ) -> None:
        """`alarm` is the id and the start of the active one."""
        kind = key.partition(":")[0]
        bad, words, over = _WATCHED[kind]
        for sample, status in zip(samples, statuses, strict=True):
            if status == bad:
                self._good_since.pop(key, None)
                if not alarm:
                    named = _envelope_key(sample) if kind == "out_of_envelope" else key
                    alarm = self._alarms.begin(writing, named, f"{words}: {sample.reason}.", sample.time), sample.time
            elif alarm and status in over:
                since = self._good_since[key] = min(self._good_since.get(key, NEVER), sample.time)
                if sample.time - since >= self._clear_after:
                    self._alarms.end(writing, alarm[0], max(since, alarm[1]))
                    alarm = None

    def see_late(self, writing: Writing, samples: Sequence[Sample]) -> None:
        """Tells of any envelope exceedance in a closed day that no alarm has."""
        events: list[list[Sample]] = []
        good_since = None
        for sample in samples:
            if sample.status != "out_of_envelope":
                good_since = sample.time if good_since is None else good_since
                continue
            if not events or (good_since is not None and sample.time - good_since > self._clear_after):
                events.append([])
            events[-1].append(sample)
            good_since = None
        for event in events:
            message = f"{_WATCHED['out_of_envelope'][1]}: {event[0].reason}."
            period = event[0].time, event[-1].time + 1
            self._alarms.past(writing, _envelope_key(event[0]), message, *period, any_subject=True)


def _envelope_key(sample: Sample) -> str:
    """One envelope alarm is active at a time. Its subject is the input that began it, by which it is grouped."""
    found = _INPUT_OUTSIDE.match(sample.reason)
    return f"out_of_envelope:{found[1]}" if found else "out_of_envelope"


def advisory_message(sensor: str, detail: str) -> str:
    return f"The sensor {sensor} is off, so far by too little to void any data: {detail}."


def advice(row: Mapping[str, Any]) -> str | None:
    """Of a sensor's advisory. One whose readings are missing has the alarm for that, which says what they cost."""
    return None if row["check"] == "dropout" else advisory_message(row["sensor"], row["detail"])


def sensor_spans(
    day: date,
    start: int,
    end: int,
    sensors: Sequence[Mapping[str, Any]],
    samples: Sequence[Sample],
    zone: tzinfo | None,
) -> Iterator[tuple[str, Span]]:
    """An envelope exceedance has its own alarm, and is not told again as a defective sensor."""
    defective = [row for row in sensors if row["status"] == "defective" and row["check"] != "envelope"]
    for row in sensors:
        if row in defective:
            message = f"The sensor {row['sensor']} was defective on {day} ({row['check']}): {row['detail']}."
            began = max(start, fault_period({**row, "day": day}, zone)[0])
            yield f"sensor_fault:{row['sensor']}", (min(began, end - 1), end, message)
        elif row["status"] != "not_evaluated":
            yield f"sensor_fault:{row['sensor']}", (start, end, None)
        if row["status"] != "not_evaluated":
            yield f"sensor_advisory:{row['sensor']}", (start, end, advice(row) if row["status"] == "advisory" else None)
    if (voided := next((sample for sample in samples if sample.status == "sensor_fault"), None)) and not defective:
        yield "sensor_fault", (voided.time, end, f"The values of {day} are not quality-assured: {voided.reason}.")
    elif any(row["status"] != "not_evaluated" for row in sensors):
        yield "sensor_fault", (start, end, None)


def limit_alarms(averages: Averages, outputs: Mapping[str, Any], plant: PlantClock) -> dict[str, list[Span]]:
    """By alarm key: the windows over a limit, and those with too few valid hours to tell."""
    return {
        f"{kind}:{name}": spans
        for name, limit in averages.limits.items()
        for kind, spans in _window_spans(averages, name, outputs[limit.output or ""]["units"], plant).items()
    }


def _window_spans(averages: Averages, name: str, units: str, plant: PlantClock) -> dict[str, list[Span]]:
    limit, table = averages.limits[name], averages.rolling[name]
    what, units = f"The {limit.measure} of {limit.output}", limit.units_given(units)
    # A total tells as soon as it is over. One that begins afresh in each step also ends the last step's alarm.
    afresh = bool(limit.total and (limit.block or limit.length == 1))
    judged = table[table["finished"] | table["exceeds"] | afresh]
    judged = judged[judged["average"].notna() | judged["exceeds"]]

    def spans(rows: pd.DataFrame, flags: "pd.Series[bool]", words: Callable[[Any, str], str]) -> list[Span]:
        starts, ends = (pd.DatetimeIndex(times).as_unit("us").asi8.tolist() for times in (rows.index, rows["end"]))
        return [
            (start, end, words(row, plant.show(end)) if flagged else None)
            for start, end, flagged, row in zip(starts, ends, flags, rows.itertuples(), strict=True)
        ]

    def exceeded(row: Any, at: str) -> str:
        if limit.parameters and row.outside:
            outside = outside_in_words(table.loc[[row.Index]], limit)
            return f"In the {limit.period} window that ended at {at}, {outside}. That is an excess emission."
        return f"{what} was {figure(row.average)} {units} at {at}, over its limit of {limit_figure(limit, row.limit)}."

    def short(side: str) -> Callable[[Any, str], str]:
        def words(row: Any, at: str) -> str:
            valid = f"{row.valid_hours:,} of {count(row.operating_hours, 'hour')} were valid"
            lack = f"{what} cannot be judged at {at}: {valid}{'' if row.whole else ', and the window is not yet full'}."
            if pd.isna(row.indicative):
                return lack
            against = f"{side} its limit of {limit_figure(limit, row.limit)}"
            return f"{lack} The indicative figure is {figure(row.indicative)} {units}, {against}."

        return words

    over, finished = over_limit(table["indicative"].to_numpy(), table["limit"].to_numpy(), limit), table["finished"]
    # Lost hours must not keep a total silent until its month is over.
    in_doubt = over & ~table["exceeds"] & (table["short"] | (~finished & bool(limit.total)))
    told = finished | in_doubt | (table["exceeds"] & bool(limit.total))
    return {
        "limit_exceeded": spans(judged, judged["exceeds"], exceeded),
        "limit_in_doubt": spans(table[told], in_doubt[told], short("over")),
        "too_few_valid_hours": spans(table[finished], (table["short"] & ~over)[finished], short("within")),
    }


def limit_figure(limit: EmissionLimit, value: float) -> str:
    """A window's own limit: as the permit states it, unless it is a mean of several."""
    return stated(value) if value in limit.values else figure(value)


def clock_message(jump: float) -> str | None:
    """`jump` is in seconds, and is 0 once it is over or has been believed."""
    if not jump:
        return None
    size = f"{abs(jump) / 86_400:,.0f} days" if abs(jump) >= 2 * 86_400 else f"{abs(jump) / 60:,.0f} minutes"
    return (
        f"This computer's clock has jumped {size} {'ahead' if jump > 0 else 'back'}. "
        "The service follows it if it stays there. Check the time server."
    )


def due_messages(due: Mapping[str, Sequence[Due]], today: date, notice: timedelta) -> dict[str, str]:
    """By alarm key."""
    messages = {}
    for output, tests in due.items():
        for test in tests:
            what = f"{output}: the {due_name(test)}"
            if test.overdue:
                messages[f"qa_overdue:{output} {test.test}"] = f"{what} was due by {test.by} ({test.clause})."
            elif test.by and test.by - today <= notice:
                messages[f"qa_due:{output} {test.test}"] = f"{what} is due by {test.by} ({test.clause})."
    return messages


def due_name(due: Due) -> str:
    name = DUE_NAMES[due.test]
    return name if name.isupper() else name[0].lower() + name[1:]
