"""How many failed audits the trend warns of on the real units, and what each plan buys on the turbine.

`python benchmarks/life.py warnings` or `plans` runs one part. The plant's analyser is the reference throughout.

Warnings: a model is certified at many dates, audited every 91 days and never retuned. A life ends after a year, or at
its first failed audit, since later ones are easy to foresee. Each is judged by the limits of the 2023 edition and by
the 10 % of 2009. The constants were chosen on the EPA units and the turbine up to 2013; its later audits are held out.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

import pandas as pd
from availability import EPA_SETTINGS
from measuring import reference_data, show
from retune import turbine

import pems
from certification import ps16
from pems.upkeep.backtest import Backtest
from pems.upkeep.backtest.life import Plan, Record, Service, replay_life
from pems.upkeep.backtest.stack_tests import Audit, as_runs, usable

QUARTER, LIFE, APART = timedelta(days=91), timedelta(days=730), timedelta(days=60)
READINGS = {"audits alone": None, "monthly readings": timedelta(days=30), "weekly readings": timedelta(days=7)}
CAMPAIGNS = range(4_000, 30_000, 6_000)
TURBINE = {"targets": {"NOX": {"units": "mg/Nm3"}}}


def replayed(table: pd.DataFrame, until: pd.Timestamp, stated: dict, **plans: object) -> Backtest:
    proposal = pems.propose_settings(table[table.index < until], pems.load_settings(**stated), accept_ranges=True)
    return pems.backtest(table[: until + LIFE], proposal.settings, train_until=until, **plans)


def real_backtests() -> Iterator[tuple[Backtest, pd.Timestamp | None]]:
    """Each with the time from which its audits are held out."""
    table, ends = turbine()
    for start, stop in [*((0, end) for end in ends[:4]), *((start, start + 720) for start in CAMPAIGNS)]:
        yield (
            replayed(table[start:], table.index[stop], TURBINE),
            table.index[ends[2]],
        )
    for path in sorted(reference_data().glob("epa-campd/*.csv")):
        stated = {"targets": {"nox_rate": {"units": "lb/mmBtu"}}, **EPA_SETTINGS}
        yield replayed(pd.read_csv(path, index_col=0, parse_dates=True), pd.Timestamp("2017-09"), stated), None


def audits_of(result: Backtest, held_from: pd.Timestamp | None) -> Iterator[tuple]:
    target, last = result.target, result.hours.index[-1]
    stated = ps16.Options(units=result.errors[target].units, pollutant="NOx")
    for edition in (2023, 2009):
        options = replace(stated, edition=edition)
        for start in pd.date_range(result.hours.index[0], last - QUARTER, freq=APART):
            hours = result.hours[start : (end := min(start + LIFE / 2, last))]
            first = as_runs(usable(hours, target).iloc[:27], target)
            if not first or ps16.raa(first, options).verdict != "pass":
                continue  # it would not have been certified
            periods = pairwise(pd.date_range(start + QUARTER / 2, end, freq=QUARTER))
            audits = [Audit("", target, "", period) for period in periods]
            service, record = (
                Service(result.model, start, end, hours),
                Record(None, None, {target: options}, audits, None),
            )
            for name, every in READINGS.items():
                for event in replay_life(Plan(False, every), [service], record, target).events:
                    if event.kind == "audit" and event.verdict != "invalid":
                        held_out = bool(held_from and event.time >= held_from)
                        yield held_out, edition, name, event.verdict == "fail", event.warned, event.chance
                        if event.verdict == "fail":
                            break


def warnings() -> None:
    rows = [row for result in real_backtests() for row in audits_of(*result)]
    audits = pd.DataFrame(rows, columns=["held_out", "edition", "readings", "failed", "warned", "chance"])
    for (held_out, edition, readings), own in audits.groupby(["held_out", "edition", "readings"], sort=True):
        failed, warned = own[own["failed"]], own[own["warned"]]
        which = "held out" if held_out else "set the constants"
        print(
            f"{which}, {edition} limits, {readings}: {len(own)} audits, {len(failed)} failed, {len(warned)} warned of"
        )
        show("  share of the failures that were warned of", failed["warned"].mean())
        show("  share of the warnings that were false", 1 - warned["failed"].mean())
        show("  share of the passes that were warned of", own["warned"][~own["failed"]].mean())
    held = audits[audits["held_out"]]
    for chances, own in held.groupby(pd.cut(held["chance"], [0, 0.5, 0.7, 0.8, 0.9, 0.95, 1]), observed=True):
        show(f"Held out, chance in {chances}: share of {len(own)} audits that passed", 1 - own["failed"].mean())


def plans() -> None:
    table, lives = turbine()[0], []
    columns = ["valid", "right", "days_out_of_control", "retunes", "certifications_failed", "analyser_days"]
    for number, start in enumerate(CAMPAIGNS, start=1):
        result = replayed(table[start : start + 720 + 8_760], table.index[start + 720], TURBINE, retune=True)
        lives += map(vars, result.lives)
        print(f"Means over the year after each of the first {number} campaigns of 30 days")
        print(pd.DataFrame(lives).groupby("plan", sort=False)[columns].mean().round(2).to_string(), flush=True)


if __name__ == "__main__":
    for part in (warnings, plans):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
