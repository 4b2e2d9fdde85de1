"""A gas-fired boiler with flue-gas recirculation, minute by minute.

Emissions follow from a heat balance and Arrhenius kinetics, equations that no model family here has.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from pems.base.arrays import Floats

INPUTS = ("Steam", "Gas", "Air", "FGR", "Windbox", "StackTemp", "AirTemp", "Humidity")
UNITS = dict(zip(INPUTS, ("klb/h", "kscf/h", "klb/h", "klb/h", "inH2O", "°F", "°F", "%"), strict=True))
FULL_STEAM = 200.0
ANALYSER_LAG_MINUTES = 2
_DAY = 1440
_FULL_GAS = 238.0
_AIR_PER_GAS = 0.735  # klb of air for a kscf of gas, with none to spare


@dataclass(frozen=True)
class Simulation:
    """`plant` is what the historian logs, analyser included; `stack` is what was truly emitted."""

    plant: pd.DataFrame
    stack: pd.DataFrame


def simulate(
    days: float,
    seed: int = 0,
    start: datetime = datetime(2025, 3, 3),
    firing: Mapping[tuple[datetime, datetime], float] | None = None,
) -> Simulation:
    """`firing` holds the boiler at a share of full load over each given period."""
    rng, rows = np.random.default_rng(seed), round(days * _DAY)
    times = pd.date_range(start, periods=rows, freq="min", name="timestamp", unit="us")

    def wander(hours: float) -> Floats:
        """Noise of unit size that forgets its past over this long."""
        keep = np.exp(-1 / (hours * 60))
        return np.asarray(
            lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=rows), zi=[rng.normal() * keep])[0]
        )

    def read(values: Floats, noise: float, places: int) -> Floats:
        return np.asarray((values + noise * rng.normal(size=rows)).clip(0).round(places))

    load, on = _load(rng, times, firing or {})
    load = on * (load + 0.004 * wander(0.2))
    sun = np.sin(2 * np.pi * (np.arange(rows) / _DAY - 0.375))
    season = -np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 20) / 365)
    ambient = 62 + 14 * season + 8 * sun + 11 * np.tanh(_lagged(wander(30), 60))
    humidity = 60 - 14 * sun + 22 * np.tanh(_lagged(wander(20), 60))
    celsius = (ambient - 32) / 1.8
    vapour = humidity / 100 * 6.112 * np.exp(17.62 * celsius / (243.12 + celsius))
    water = 0.622 * vapour / (1013 - vapour)

    excess = 0.12 + 0.33 * np.exp(-load / 0.25) + 0.025 * np.tanh(wander(3))
    recirculated = 0.145 - 0.05 * load + 0.012 * np.tanh(wander(5))
    gas = _FULL_GAS * load * (1 + 0.002 * wander(40))
    air = _AIR_PER_GAS * gas * (1 + excess)
    heat = _lagged(load, 12)
    stack_temp = ambient * 0.45 + 30 + 190 * _lagged(on, 14) + 120 * heat + 60 * excess * on + 0.5 * wander(8)
    steam = FULL_STEAM * _lagged(load, 2) * on * (1 - (stack_temp - ambient - 260) / 4000)
    windbox = 11 * (air * (1 + recirculated) / 215) ** 2 * (ambient + 460) / 520

    flame = (ambient + 460) / 1.8 + 2090 / (1 + 0.42 * excess + 0.9 * recirculated + 1.1 * water) * (
        0.945 + 0.055 * heat
    )
    o2 = 20.9 * excess / (excess + 0.895)
    thermal = 34 * np.exp(-32_000 * (1 / flame - 1 / 2090)) * np.sqrt(o2 / 3)
    nox = on * (14 + thermal) * (1 + 0.008 * wander(12))
    co = on * (9 + 55 * np.exp(-excess / 0.07) + 70 * np.exp(-heat / 0.16)) * (1 + 0.02 * wander(6))
    stack = pd.DataFrame({"NOx": nox, "CO": co, "O2": np.where(on > 0, o2, 20.9)}, index=times)

    plant = pd.DataFrame(index=times)
    for name, values, noise, places in (
        ("Steam", steam, 0.5 * on, 1),
        ("Gas", gas, 0.35 * on, 1),
        ("Air", air, 0.4 * on, 1),
        ("FGR", air * recirculated, 0.06 * on, 2),
        ("Windbox", windbox, 0.02 * on, 2),
        ("StackTemp", stack_temp, 0.4, 1),
        ("AirTemp", ambient, 0.12, 1),
        ("Humidity", humidity, 0.3, 1),
    ):
        plant[name] = read(values, noise, places)  # type: ignore[arg-type]
    minute = np.arange(rows) % _DAY
    for name, noise, span_gas in (("NOx", 0.35, 90.0), ("CO", 0.5, 180.0), ("O2", 0.03, 18.0)):
        sampled = stack[name].shift(ANALYSER_LAG_MINUTES).bfill().to_numpy()
        # Each morning the analyser is fed zero gas and then span gas.
        calibrating = [(minute >= 300) & (minute < 306), (minute >= 306) & (minute < 312)]
        plant[name] = read(np.select(calibrating, [0.0, span_gas], sampled), noise, 2)
    return Simulation(plant, stack)


def _lagged(values: Floats, minutes: float) -> Floats:
    keep = np.exp(-1 / minutes)
    return np.asarray(lfilter([1 - keep], [1, -keep], values, zi=[values[0] * keep])[0])


def _load(
    rng: np.random.Generator, times: pd.DatetimeIndex, firing: Mapping[tuple[datetime, datetime], float]
) -> tuple[Floats, Floats]:
    """Demand steps every few hours, the burner follows at its ramp rate, and about weekly it stops."""
    rows = len(times)
    lengths = rng.integers(45, 300, size=rows // 45 + 1)
    demand = np.repeat(rng.uniform(0.2, 1.08, len(lengths)).clip(0.28, 1.0), lengths)[:rows]
    on = np.ones(rows)
    for stop in range(2 * _DAY, rows, 6 * _DAY):
        stop += int(rng.integers(0, 2 * _DAY))
        restart = stop + int(rng.integers(180, 480))
        demand[stop - 75 : restart + 20], on[stop:restart] = 0.16, 0
    for (begin, end), share in firing.items():
        held = (times >= begin) & (times < end)
        demand[held], on[held] = share, 1
    load, now = np.empty(rows), demand[0]
    for row, wanted in enumerate(demand.tolist()):
        load[row] = now = now + max(-0.015, min(0.012, (wanted - now) / 4))
    return load, on


def stack_test_runs(
    simulation: Simulation,
    levels: Mapping[str, Sequence[datetime]],
    seed: int = 0,
    minutes: int = 21,
    reads_high: float = 0.0,
) -> pd.DataFrame:
    """A tester's runs file: the true NOx over each run, with the reference method's own error."""
    rng = np.random.default_rng(seed)
    runs: list[tuple[object, ...]] = []
    for level, starts in levels.items():
        for start in starts:
            end = start + timedelta(minutes=minutes)
            during = (simulation.stack.index >= start) & (simulation.stack.index < end)
            rm = simulation.stack["NOx"][during].mean() * (1 + reads_high) + 0.3 * rng.normal()
            load = simulation.plant["Steam"][during].mean()
            runs.append((len(runs) + 1, level, start, end, round(load, 1), round(rm, 2), "yes"))
    return pd.DataFrame(runs, columns=["run", "level", "start", "end", "load", "rm", "used"])
