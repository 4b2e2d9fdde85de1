"""Deciding which days to close, recording their evaluations, and raising the alarms that follow from them."""

import math
import threading
import time
from collections.abc import Sequence

from pems.base.errors import InputError
from pems.plant_db import hours
from pems.plant_db.alarms import Alarms, log
from pems.plant_db.database import Database
from pems.plant_db.idle_hours import seen_in
from pems.plant_db.ledger import Ledger
from pems.plant_db.queries import Queries
from pems.plant_db.times import DAY, MICROSECOND, NEVER, date_of
from pems.runtime import day_evaluation
from pems.runtime.alarms import triggers
from pems.runtime.alarms.triggers import StatusWatch
from pems.runtime.configurations import Setups
from pems.runtime.recorder import Recorder

_RETRY_SECONDS = 3600


class Closer:
    """One thread at a time holds `lock`, and samples are recorded meanwhile."""

    def __init__(
        self, database: Database, ledger: Ledger, setups: Setups, recorder: Recorder, alarms: Alarms, watch: StatusWatch
    ) -> None:
        self._database, self._ledger, self._setups = database, ledger, setups
        self._recorder, self._alarms, self._watch = recorder, alarms, watch
        self.lock = threading.RLock()
        self._failed: dict[int, tuple[float, str]] = {}
        self._reviewed: object = None
        self._limits_checked: object = None
        # Windows reach back, so a change to past hours may put any later one over its limit.
        self._changed_from, self._entries_seen = NEVER, 0
        with database.reading() as queries:
            self._corrections = {record.seq: record.body["start"] for record in queries.corrections()}

    def ready(self, queries: Queries, *, at_once: bool = False) -> list[int]:
        """The days that are over by the clock. The last with samples also waits until its sender has fallen quiet."""
        if not queries.span or self._recorder.doubts:
            return []
        plant, patience = queries.clock, self._setups.current.monitor.settings.service.close_after.total_seconds()
        quiet = at_once or time.monotonic() - self._recorder.arrived >= patience
        days = queries.pending(stop=min(plant.day(plant.now()), plant.day(queries.span[1]) + quiet))
        due = [day for day in days if day not in self._failed or time.monotonic() > self._failed[day][0]]
        return [day for day in due if self._setups.is_confirmed(plant.day_start(day), plant.day_start(day + 1))]

    def settle(self, *, at_once: bool = False, seconds: float = math.inf) -> bool:
        """Closes the days that are ready. Gives False if `seconds` ran out first."""
        give_up = time.monotonic() + seconds
        if not self.lock.acquire(timeout=-1 if seconds == math.inf else seconds):
            return False
        try:
            while True:
                with self._database.reading() as queries:
                    self._follow_timeline(queries)
                    days = self.ready(queries, at_once=at_once)
                    if days and time.monotonic() > give_up:
                        return False
                    if days:
                        self._learn(queries)
                        evaluated = self._evaluate(queries, day_evaluation.next_days(queries, days))
                if days:
                    self._save(evaluated)
                elif not self.review():
                    return True
        finally:
            self.lock.release()

    def _follow_timeline(self, queries: Queries) -> None:
        if self._setups.is_behind(queries):
            with self._ledger.writing() as writing:
                self._setups.take_over(writing, self._setups.current.stated, self._alarms)

    def _evaluate(self, queries: Queries, days: Sequence[int]) -> list[day_evaluation.Evaluated]:
        """A day that cannot be evaluated stays provisional, and does not hold up the others."""
        try:
            evaluated = day_evaluation.evaluate(queries, self._setups, days)
        except Exception as error:
            if len(days) > 1:
                return [each for day in days for each in self._evaluate(queries, [day])]
            log.error("%s could not be evaluated.", date_of(days[0]), exc_info=error)
            self._failed[days[0]] = time.monotonic() + _RETRY_SECONDS, str(error) or type(error).__name__
            return []
        for day in days:
            self._failed.pop(day, None)
        return evaluated

    def raise_any_failure(self) -> None:
        failed = sorted(self._failed.copy().items())
        if failed:
            raise InputError(*(f"{date_of(day)} could not be evaluated: {why}" for day, (_, why) in failed))

    def review(self) -> bool:
        """Opens again the days whose standing has changed, and says whether there were any."""
        if not self._setups.current.monitor.settings.qa.history or self._recorder.doubts:
            return False
        with self.lock, self._database.reading() as queries:
            kinds = "'operation', 'correction', 'withdrawal'"
            last = queries.execute(f"SELECT max(seq) FROM records WHERE kind IN ({kinds})").fetchone()[0]
            if (basis := (last, self._setups.current)) == self._reviewed:
                return False
            self._learn(queries)
            if days := day_evaluation.days_out_of_date(queries, self._setups):
                with self._ledger.writing() as writing:
                    for day in days:
                        writing.execute("UPDATE days SET pending = 1, changed = ? WHERE day = ?", (writing.seq, day))
                log.info("The standing of %d days has changed, from %s on.", len(days), date_of(days[0]))
            self._reviewed = basis
        return bool(days)

    def _learn(self, queries: Queries) -> None:
        if self._setups.current.monitor.settings.qa.history:
            self._setups.know(seen_in(queries, pending=False))

    def _save(self, evaluated: Sequence[day_evaluation.Evaluated]) -> None:
        plant, saved = self._recorder.clock, []
        for each in evaluated:
            period = plant.day_start(each.day), plant.day_start(each.day + 1)
            with self._ledger.writing() as writing:
                if each.save(writing):
                    saved.append(date_of(each.day))
                    self._watch.see_late(writing, each.samples)
                    for key, span in triggers.sensor_spans(saved[-1], *period, each.sensors, each.samples, plant.zone):
                        self._alarms.follow(writing, key, [span])
        if saved:
            days = " to ".join(map(str, dict.fromkeys([saved[0], saved[-1]])))
            log.info("Evaluated %s. The head hash is now %s", days, writing.hash.hex())
            stop = plant.day_start(evaluated[-1].day + 1)
            self._changed_from = min(self._changed_from, stop)
            self._check_limits(plant.day_start(evaluated[0].day), stop)

    def check_latest_hours(self) -> None:
        """An operator hears of an excess as its hour ends, not on the next day."""
        with self.lock:
            with self._database.reading() as queries:
                if not queries.span:
                    return
                plant, setup = queries.clock, self._setups.current
                stop = plant.hour_start(min(queries.span[1], plant.now()) + setup.interval // MICROSECOND)
                first = max(plant.day_start(plant.day(stop - DAY)), plant.hour_start(queries.span[0]))
                query = "SELECT count(*), max(seq) FROM samples WHERE time >= ? AND time < ?"
                basis = stop, setup, queries.execute(query, (first, stop)).fetchone()
                self._notice_corrections(queries)
                # Days that await their evaluation are checked after it.
                changed = self._changed_from < NEVER and not queries.pending(
                    plant.day(self._changed_from), plant.day(first)
                )
                if changed:
                    first = max(min(first, plant.hour_start(self._changed_from)), plant.hour_start(queries.span[0]))
            if (changed or basis != self._limits_checked) and first < stop:
                self._check_limits(first, stop)
                self._limits_checked = basis
            if changed:
                self._changed_from = NEVER

    def _notice_corrections(self, queries: Queries) -> None:
        """Any that were added or withdrawn since the last look, which another process may have done."""
        query = "SELECT count(*) FROM records WHERE kind IN ('correction', 'withdrawal')"
        if (entries := queries.execute(query).fetchone()[0]) != self._entries_seen:
            in_force = {record.seq: record.body["start"] for record in queries.corrections()}
            starts = (start for _, start in in_force.items() ^ self._corrections.items())
            self._changed_from = min([self._changed_from, *starts])
            self._corrections, self._entries_seen = in_force, entries

    def _check_limits(self, first: int, stop: int) -> None:
        with self._database.reading() as queries:
            if not (limits := hours.limits_of(queries)):
                return
            averages = hours.read_averages(queries, first, stop, limits, self._database.remembered)
            spans = triggers.limit_alarms(averages, queries.outputs, queries.clock)
        with self._ledger.writing() as writing:
            for key, own in spans.items():
                self._alarms.follow(writing, key, own)
