"""Seeded, simulated tests that PS-16 allows: none is refused, and the units do not change a verdict."""

import random
from dataclasses import replace
from datetime import timedelta

import pytest

from certification.ps16 import Options, Run, certify, raa, rata
from certification.ps16.sound_runs import counts_as_failed
from tests.certification.building import LEVELS, START

MOLAR_MASS = {"NOx": 46.01, "CO": 28.01, "SO2": 64.07}
SHAPES = {"compliance": (certify, LEVELS, 9), "excess": (certify, LEVELS, 3), "rata": (rata, [None], 9)}
SHAPES["raa"] = (raa, [None], 3)


def lawful_test(chance, kind, gas, usual, reads=1.0):
    """Runs in ppm or percent, with the lawful oddities of a test day. The PEMS is within 2 % but for `reads`."""
    _, levels, needed = SHAPES[kind]
    grab, restart = kind != "raa" and chance.random() < 0.2, chance.random() < 0.3
    close = chance.random() < 0.2
    loads = (96.5, 98, 99.5) if close else chance.choice([(40, 65, 95), (70, 85, 100)])
    drift = 0.2 if gas in ("CO", "SO2") and usual < 2 and kind != "raa" else 0.0
    runs, time = [], START
    for place, level in enumerate(levels):
        rejected = chance.randint(0, 1 if kind == "excess" else 3)
        marks = (
            ["used"] * (needed + chance.randint(0, 2)) + ["rejected"] * rejected + ["aborted"] * chance.randint(0, 2)
        )
        chance.shuffle(marks)
        for number, mark in enumerate(marks, start=1 if restart else len(runs) + 1):
            minutes = chance.choice([0, 2, 3] if grab else [29, 30, 60] if kind == "raa" else [20, 21, 30, 60])
            true = usual * (1 + 0.1 * place) * chance.uniform(0.98, 1.02)
            rm = true + chance.uniform(-drift, drift)
            pems = true * reads * (1.5 if mark == "rejected" else chance.uniform(0.98, 1.02))
            load = loads[place if level else 2] + chance.uniform(-0.5, 0.5)
            values = {"rm": None, "pems": None} if mark == "aborted" else {"rm": rm, "pems": pems}
            end = time + timedelta(minutes=minutes)
            runs.append(
                Run(run=str(number), level=level, start=time, end=end, used=mark == "used", load=load, **values)
            )
            time = end + timedelta(minutes=chance.choice([1, 10, 600]))
    stated = {"purpose": "excess" if kind == "excess" else "compliance", "pollutant": gas, "max_load": 100}
    return runs, stated | {
        "sampling": "grab" if grab else "integrated",
        "process_cannot_vary": "base load" * close or None,
    }


def in_each_unit(chance, runs, gas):
    """Each unit with its size in ppm, by molar volumes and Method 19 for natural gas at a stack's O2."""
    per_ppm = MOLAR_MASS[gas] / 385.3e6 * 8710 * 20.9 / (20.9 - chance.uniform(2, 16))
    sizes = {"ppm": 1, "ppmvd @ 15% O2": 1, "mg/Nm3": MOLAR_MASS[gas] / 22.414, "mg/dscm": MOLAR_MASS[gas] / 24.055}
    for units, size in (sizes | {"lb/mmBtu": per_ppm}).items():
        scaled = [run if run.rm is None else replace(run, rm=run.rm * size, pems=run.pems * size) for run in runs]
        if units == "lb/mmBtu":
            scaled = [replace(new, rm_ppm=old.rm) for new, old in zip(scaled, runs, strict=True)]
        yield units, size, scaled


@pytest.mark.parametrize("kind", SHAPES)
@pytest.mark.parametrize("gas", MOLAR_MASS)
def test_no_lawful_test_of_a_pollutant_is_refused_in_any_unit(kind, gas):
    chance = random.Random(kind + gas)
    for usual in (0.05, 0.3, 1.5, 4, 9, 12, 30, 95, 300) * 2:
        runs, stated = lawful_test(chance, kind, gas, usual)
        standard = chance.choice([None, usual * 1.3, max(usual * 2, 25), max(usual * 2, 150)])
        span = chance.choice([None, usual * 2, max(usual * 2, 100), max(usual * 2, 200)])
        edition, statistics = chance.choice([2009, 2023]), set()
        for units, size, own in in_each_unit(chance, runs, gas):
            sized = {"standard": standard and standard * size, "span": span and span * size}
            result = SHAPES[kind][0](own, Options(units=units, edition=edition, **stated, **sized))
            assert result.verdict == "pass", (usual, units, [f.message for f in result.findings])
            if kind == "compliance":
                statistics.add((result.bias, *((v.f_status, round(v.f, 6)) for v in result.levels.values())))
        assert len(statistics) <= 1


@pytest.mark.parametrize("kind", SHAPES)
def test_no_lawful_test_of_a_diluent_is_refused(kind):
    chance = random.Random(kind)
    for gas, usual in [("O2", 1.5), ("O2", 3), ("O2", 15), ("CO2", 3.5), ("CO2", 12)] * 3:
        runs, stated = lawful_test(chance, kind, gas, usual)
        options = Options(units="percent", span=25, edition=chance.choice([2009, 2023]), **stated)
        assert SHAPES[kind][0](runs, options).verdict == "pass"


@pytest.mark.parametrize("kind", SHAPES)
def test_a_bad_pems_fails_the_same_lawful_tests_in_every_unit(kind):
    chance = random.Random(kind)
    for gas in MOLAR_MASS:
        for usual in (60, 95, 300):
            runs, stated = lawful_test(chance, kind, gas, usual, reads=chance.choice([0.6, 1.4]))
            for units, _, own in in_each_unit(chance, runs, gas):
                assert SHAPES[kind][0](own, Options(units=units, **stated)).verdict == "fail"


@pytest.mark.parametrize("doubt", [{"standard": 5e5}, {"standard": 9000}, {"span": 5e6}, {"span": 9000}])
def test_a_doubt_of_ours_never_fails_a_test_and_refuses_only_one_that_rests_on_it(doubt):
    chance = random.Random(0)
    for reads in (1, 1, 1.6, 1.6):
        runs, stated = lawful_test(chance, "rata", "NOx", 40, reads)
        result = rata(runs, Options(units="ppm", **stated, **doubt))
        assert result.verdict == ("pass" if reads == 1 else "invalid" if "standard" in doubt else "fail")
        assert counts_as_failed(result) == (result.verdict == "fail")
