"""Simulated units that differ from the boiler in ways that matter to a model. None of this is plant data."""

from datetime import datetime

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from pems.base.arrays import Floats


class Plant:
    """The weather and the noise of one simulated record."""

    def __init__(self, days: float, minutes: int, seed: int, month: int | None = None) -> None:
        self.rng, self.step = np.random.default_rng(seed), minutes / 60
        start = datetime(2022, month or 1 + seed % 12, 1)
        rows = round(days * 24 / self.step)
        self.times = pd.date_range(start, periods=rows, freq=f"{minutes}min", name="timestamp", unit="us")
        self.hours = np.arange(rows) * self.step
        self.sun = np.sin(2 * np.pi * (self.hours / 24 - 0.375))
        self.season = -np.cos(2 * np.pi * (self.times.day_of_year.to_numpy() - 20) / 365)
        self.celsius = 14 + 10 * self.season + 4 * self.sun + 4 * self.wander(60)
        self.humidity = 65 - 12 * self.sun + 20 * np.tanh(self.wander(30))
        self.water = self.humidity / 100 * 0.00378 * np.exp(17.62 * self.celsius / (243.12 + self.celsius))

    def wander(self, hours: float) -> Floats:
        """Noise of unit size that forgets its past over this long."""
        keep = np.exp(-self.step / hours)
        return lfilter([np.sqrt(1 - keep**2)], [1, -keep], self.noise(), zi=[self.rng.normal() * keep])[0]

    def noise(self) -> Floats:
        return self.rng.normal(size=len(self.hours))

    def table(self, **columns: tuple[Floats, float]) -> pd.DataFrame:
        """Each column is given with its sensor's noise."""
        logged = {name: (values + noise * self.noise()).round(3) for name, (values, noise) in columns.items()}
        return pd.DataFrame(logged, index=self.times)


def staged_turbine(days: float, minutes: int = 60, seed: int = 0) -> pd.DataFrame:
    """A turbine whose emissions jump when its premix burners light, and shift at each combustor tuning."""
    plant = Plant(days, minutes, seed)
    share = (0.78 + 0.12 * plant.sun + 0.2 * plant.wander(8)).clip(0.35, 1)
    fouling = (plant.hours % 2_900) / 2_900
    density = 288 / (273 + plant.celsius) * (1 + 0.007 * (pressure := plant.wander(70)))
    air = density * (0.62 + 0.38 * (share.clip(0.55) - 0.55) / 0.45) * (1 - 0.025 * fouling)
    fuel = density * (0.25 + 0.75 * share)
    firing = plant.celsius + 380 + 800 * fuel / air * (1 - 0.25 * (share - 0.55).clip(0))
    tuning = 0.07 * plant.rng.normal(size=100)[(plant.hours // 4_300).astype(int)]
    premixed = share + 0.01 * plant.noise() > 0.6
    nox = np.where(premixed, 17, 38) * np.exp((firing - 1_150) / 190 - 19 * (plant.water - 0.006) + tuning)
    nox *= np.exp(0.04 * plant.wander(1_500) + 0.025 * plant.wander(10))
    co = 1 + np.where(premixed, 9, 4) * np.exp((1_130 - firing) / 70 - tuning + 0.15 * plant.wander(6))
    return plant.table(
        Load=(160 * share * density * (1 - 0.02 * fouling), 0.4),
        Fuel=(9.5 * fuel, 0.03),
        CDP=(15 * air * np.sqrt((firing + 273) / 1_450), 0.03),
        Exhaust=(0.5 * firing - 110 * (air - 0.8), 1.5),
        Ambient=(plant.celsius, 0.2),
        Humidity=(plant.humidity, 1.0),
        Barometer=(1_013 + 7 * pressure, 0.3),
        NOx=(nox, 0.4),
        CO=(co, 0.2),
    )


def dual_fuel_heater(days: float, minutes: int = 60, seed: int = 0) -> pd.DataFrame:
    """A steady process heater that burns oil in cold spells. It does not drift, and two of its sensors say nothing."""
    plant = Plant(days, minutes, seed)
    share = (0.68 - 0.1 * plant.season + 0.17 * plant.wander(14)).clip(0.25, 1)
    oil = plant.wander(30) - 0.3 * plant.season > 1.1
    o2 = 2 + 4 * np.exp(-share / 0.3) + 0.7 * np.tanh(plant.wander(5))
    preheat = 120 + 130 * share + 0.8 * plant.celsius + 6 * plant.wander(40)
    thermal = 42 * share**0.7 * np.sqrt(o2 / 3) * np.exp((preheat - 220) / 260 - 14 * (plant.water - 0.006))
    table = plant.table(
        Firing=(90 * share, 0.4),
        FlueO2=(o2, 0.06),
        Preheat=(preheat, 1.0),
        Ambient=(plant.celsius, 0.2),
        Humidity=(plant.humidity, 1.0),
        Draft=(-0.2 + 0.03 * plant.wander(4), 0.005),
        DrumLevel=(50 + 3 * plant.wander(2), 0.5),
        NOx=((12 + thermal + oil * (35 + 6 * o2)) * (1 + 0.02 * plant.wander(6)), 0.6),
        CO=((4 + 300 * np.exp(-o2 / 0.7)) * (1 + 0.6 * oil) * np.exp(0.1 * plant.wander(3)), 0.5),
    )
    return table.assign(Fuel=np.where(oil, "oil", "gas"))


def with_idle_tags(table: pd.DataFrame, tags: int, seed: int = 0) -> pd.DataFrame:
    """An hourly table with more columns, which wander as plant tags do and have nothing to do with its emissions."""
    plant = Plant(len(table) / 24, 60, 1_000 + seed)
    return table.assign(**{f"Tag{n}": plant.wander((2, 20, 200)[n % 3]).round(3) for n in range(tags)})
