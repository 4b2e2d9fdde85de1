"""Simulated units, minute by minute, whose emissions answer to the past. None of this is plant data."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from pems.base.arrays import Floats
from pems.simulation.units import Plant


def _after(values: Floats, dead: int, settling: float) -> Floats:
    """The answer to a signal after a dead time and a first-order lag, both in minutes."""
    keep, late = np.exp(-1 / settling), np.r_[np.full(dead, values[0]), values[: len(values) - dead]]
    return np.asarray(lfilter([1 - keep], [1, -keep], late, zi=[late[0] * keep])[0])


def tail_gas_unit(days: float, seed: int = 0) -> pd.DataFrame:
    """A sulphur plant. SO2 rises steeply with excess air, and gas and air reach the stack at different speeds."""
    plant = Plant(days, 1, seed)
    acid = 1 + 0.1 * plant.wander(12) + 0.02 * _after(plant.wander(0.1), 0, 1.5)
    sour = 0.3 + 0.05 * plant.wander(20) + 0.012 * plant.wander(0.15)
    air = 1.6 * _after(acid, 1, 3) + 0.025 * plant.wander(0.3)
    trim = 1.2 * _after(sour, 0, 8) + 0.02 * plant.wander(0.08)
    excess = _after(air, 3, 2) + _after(trim, 1, 1.5) - 1.6 * _after(acid, 5, 2) - 1.2 * _after(sour, 7, 3)
    excess += 0.008 * plant.wander(0.5) + 0.005 * plant.wander(40)
    so2 = 60 + 45 * np.logaddexp(0, excess / 0.025) * _after(acid, 4, 4)
    return plant.table(
        AcidGas=(100 * acid, 0.2), SourGas=(100 * sour, 0.2), Air=(100 * air, 0.3), Trim=(100 * trim, 0.2), SO2=(so2, 2)
    )


def catalyst_unit(days: float, seed: int = 0, idle_tags: int = 20) -> pd.DataFrame:
    """A furnace whose catalyst stores ammonia and warms slowly, among tags that follow the load or nothing."""
    plant = Plant(days, 1, seed)
    demand = np.repeat(plant.rng.uniform(0.45, 1, len(plant.hours) // 100 + 1), 100)[: len(plant.hours)]
    load = _after(demand, 0, 6) + 0.015 * plant.wander(0.5)
    o2 = 3 + 2.5 * (1 - load) + 0.35 * plant.wander(1)
    made = 180 * load**1.4 * np.sqrt(o2 / 3) * np.exp(-12 * plant.water + 0.025 * plant.wander(60))
    ammonia = 150 * _after(load, 2, 4) ** 1.3 * (1 + 0.06 * plant.wander(0.7))
    warmth = _after(load, 0, 45)
    removed = (0.7 + 0.25 * warmth) * np.tanh(1.3 * _after(ammonia, 1, 14) / _after(made, 0, 10))
    others = {
        f"Tag{n}": (n % 2 * 8 * _after(load, n % 5, 1 + 3 * n) + plant.wander((0.5, 8, 100)[n % 3]), 0.05)
        for n in range(idle_tags)
    }
    return plant.table(
        Fuel=(40 * load, 0.15),
        FlueO2=(_after(o2, 0, 1), 0.08),
        Ammonia=(ammonia, 1.5),
        Ambient=(plant.celsius, 0.2),
        Humidity=(plant.humidity, 1.0),
        **others,
        NOx=(_after(made * (1 - removed) / load, 1, 2), 0.6),
    )


def unexplained_unit(days: float, seed: int = 0, tags: int = 25) -> pd.DataFrame:
    """An incinerator, every five minutes, whose SO2 follows the waste that it burns, which no sensor sees."""
    plant = Plant(days, 5, seed)
    load = plant.wander(10)
    sensors = {f"Tag{n}": (50 + n % 2 * 2 * load + plant.wander((1, 12, 150)[n % 3]), 0.05) for n in range(tags)}
    return plant.table(**sensors, SO2=(30 * np.exp(0.2 * plant.wander(2) + 0.15 * plant.wander(30)), 1.0))
