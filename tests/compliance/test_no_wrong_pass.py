"""Seeded properties: no flaw turns a failure into a pass, or makes more time quality-assured. All is simulated."""

import random
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache

import numpy as np
import pytest

import pems
from certification import Finding, part75, ps16
from certification.ps16.runs import period_of
from certification.ps16.sound_runs import counts_as_failed
from pems.records.certificate import Certificate
from pems.records.history import Entry, History
from pems.records.review import RULES
from pems.records.timeline import Timeline
from pems.settings import Settings, Site
from tests.compliance.part75.simulating import good_values, hours_of
from tests.compliance.qa.making import runs_of, runs_table

NOX = ps16.Options(units="ppm", pollutant="NOx", span=100)
BLANK = {"site": Site(), "files": {}, "response_time_seconds": 0.0, "envelope": {}}
FLAWS = {
    "no RM": lambda run: replace(run, rm=None),
    "no PEMS": lambda run: replace(run, pems=float("nan")),
    "negative": lambda run: replace(run, pems=-1.0),
    "absurd": lambda run: replace(run, rm=1e300),
    "short": lambda run: replace(run, end=run.start + timedelta(minutes=5)),
    "backwards": lambda run: replace(run, start=run.end, end=run.start),
    "void": lambda run: replace(run, unusable=(Finding("run_outside_envelope", "outside."),)),
    "rejected": lambda run: replace(run, used=False),
}
OTHER_FLAWS = (
    lambda run: replace(run, rm=9999.0, pems=9999.0),
    lambda run: replace(run, level="other"),
    lambda run: replace(run, fuel="oil"),
    lambda run: replace(run, load=1.0),
    lambda run: replace(run, start=run.start + timedelta(days=400), end=run.end + timedelta(days=400)),
)


@cache
def runs(kind, day, passes):
    return tuple(runs_of(runs_table(kind, day, passes)))


@pytest.mark.parametrize("kind", RULES)
def test_corrupting_the_runs_never_turns_a_failure_into_a_pass(kind):
    chance = random.Random(kind)
    for _ in range(80):
        spoiled = list(runs(kind, "2025-02-03", False))
        for place in chance.choices(range(len(spoiled)), k=chance.randint(1, 5)):
            spoiled[place] = chance.choice([*FLAWS.values(), *OTHER_FLAWS])(spoiled[place])
        spoiled += chance.sample(spoiled, chance.randint(0, 1))
        assert RULES[kind](spoiled, NOX).verdict != "pass"


@pytest.mark.parametrize("kind", RULES)
@pytest.mark.parametrize("passes", [True, False])
def test_flawed_runs_added_to_a_test_neither_hide_a_failure_nor_make_one(kind, passes):
    chance = random.Random(kind)
    for _ in range(30):
        others = chance.sample(runs(kind, "2025-02-04", not passes), chance.randint(1, 3))
        added = [chance.choice(list(FLAWS.values()))(replace(run, run=f"x{run.run}")) for run in others]
        assert counts_as_failed(RULES[kind]([*runs(kind, "2025-02-03", passes), *added], NOX)) != passes


def test_corrupting_the_process_data_never_turns_a_failure_into_a_pass(unit):
    chance, failing = np.random.default_rng(0), unit.runs.assign(rm=unit.runs["rm"] * 1.35)
    for fault in (np.nan, 0.0, 1e6, "frozen", "scaled", "dropped"):
        data, name = unit.test_day.copy(), chance.choice(unit.model.inputs)
        rows = data.index[chance.integers(0, 400) :][: chance.integers(30, 1400)]
        if fault == "dropped":
            data = data.drop(rows)
        else:
            seen = data.loc[rows, name]
            data.loc[rows, name] = {"frozen": seen.iloc[0], "scaled": seen * chance.uniform(0.7, 1.3)}.get(fault, fault)
        assert pems.certify(failing, unit.settings, model=unit.model, data=data).verdict != "pass", (fault, name)


def test_corrupting_the_hours_never_turns_a_failure_into_a_pass():
    chance, (cems, _), (_, unrelated) = random.Random(0), good_values(760), good_values(760, seed=1)
    flaws = (
        *({"cems": None}, {"pems": -1.0}, {"cems": 0.0, "pems": 0.0}, {"cems": 900.0, "pems": 900.0}),
        *({"operating": False}, {"level": "low"}, {"cems": 1.0, "pems": 1.0, "load": 0.0}),
    )
    for flaw in flaws * 2:
        hours, first = hours_of(cems, unrelated + 1, level="normal", load=100.0), chance.randrange(700)
        for place in range(first, first + chance.randint(1, 60)):
            hours[place] = replace(hours[place], **flaw)
        assert part75.evaluate(hours, part75.Options(units="ppm")).verdict != "pass", flaw


def entry(kind, day, passes=True, options=NOX, model="A", target="NOx", spoil=None):
    own = list(runs(kind, str(day.date()), passes))
    if options.units != "ppm":
        own = [replace(run, rm=run.rm / 20, pems=run.pems / 20) for run in own]
    result = RULES[kind]([spoil(own[0]), *own[1:]] if spoil else own, options)
    held = {"result": result}
    if kind == "certification":
        held = {"certificate": Certificate(model_sha256=model, target=target, result=result, **BLANK)}
    start, end = period_of(result.runs)
    return Entry(kind=kind, start=start, end=end, target=target, model_sha256=model, **held)


def assured_days(entries):
    history = History(tuple(replace(own, number=number) for number, own in enumerate(entries, start=1)))
    periods = Timeline(history, Settings()).periods("NOx")
    days = [datetime(2024, 1, 1, 23) + timedelta(days=n) for n in range(0, 880, 5)]
    return {day for day in days if [p for p in periods if not p.start or p.start <= day][-1].reason is None}


def test_an_invalid_or_unrelated_test_never_makes_more_time_quality_assured():
    chance, lost = random.Random(0), 0

    def day():
        return datetime(2024, 1, 10) + timedelta(days=20 * chance.randrange(1, 40))

    for _ in range(20):
        history = [entry("certification", datetime(2024, 1, 10))]
        history += [entry(chance.choice([*RULES, "raa", "raa"]), day(), chance.random() < 0.8) for _ in range(7)]
        before, kind, passes = assured_days(history), chance.choice(list(RULES)), chance.random() < 0.7
        for added in (
            entry(kind, day(), passes, spoil=chance.choice(list(FLAWS.values()))),
            entry(kind, day(), passes, ps16.Options(units="percent"), target=chance.choice(["NOx", "O2", None])),
            entry(kind, day(), passes, replace(NOX, pollutant="CO"), target=chance.choice(["NOx", "CO", None])),
            entry(kind, day(), passes, ps16.Options(units="lb/mmBtu")),
            entry("certification", day(), passes, replace(NOX, purpose="excess")),
            entry(chance.choice(["raa", "rata"]), day(), passes, model="B"),
        ):
            place = chance.randint(1, len(history))
            after = assured_days([*history[:place], added, *history[place:]])
            assert after <= before, added
            lost += after < before
        assert before
    assert lost  # some of the added tests fail on their sound runs
