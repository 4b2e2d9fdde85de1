"""Simulated units that the physical prior does not describe, or describes wrongly. None of this is plant data."""

import numpy as np
import pandas as pd

from pems.simulation.units import Plant


def _weather(plant: Plant) -> dict[str, tuple[np.ndarray, float]]:
    return {"AmbientTemp": (plant.celsius, 0.2), "Humidity": (plant.humidity, 1.0)}


def held_by_scr(days: float, seed: int) -> pd.DataFrame:
    """A turbine whose ammonia is controlled to hold the stack at 2 ppm. Only the ammonia shows the weather."""
    plant = Plant(days, 60, seed)
    share = (0.8 + 0.1 * plant.sun + 0.15 * plant.wander(8)).clip(0.5, 1)
    made = 20 * share * np.exp(-15 * (plant.water - 0.006))
    slip = 0.5 * np.abs(np.diff(share, prepend=share[0])) + 0.02 * plant.wander(3) + 0.01 * plant.wander(500)
    return plant.table(
        Load=(160 * share, 0.4),
        FuelFlow=(2.4 + 7.1 * share, 0.03),
        NH3Flow=(9 * (made - 2) * share, 1.0),
        **_weather(plant),
        NOx=(2 * (1 + slip), 0.03),
    )


def fuel_nitrogen_boiler(days: float, seed: int) -> pd.DataFrame:
    """A fluidised bed, too cool for thermal NOx: it comes from the fuel, and the weather does nothing."""
    plant = Plant(days, 60, seed)
    share = (0.7 - 0.1 * plant.season + 0.13 * plant.wander(14)).clip(0.35, 1)
    o2 = 3 + 3 * (1 - share) + 0.6 * plant.wander(5)
    return plant.table(
        SteamFlow=(120 * share, 0.5),
        FlueO2=(o2, 0.08),
        BedTemp=(780 + 90 * share + 8 * plant.wander(10), 1.5),
        **_weather(plant),
        NOx=((60 + 9 * o2 + 25 * share) * (1 + 0.03 * plant.wander(30) + 0.02 * plant.wander(900)), 1.5),
    )


def indoor_boiler(days: float, seed: int) -> pd.DataFrame:
    """It stands indoors, has no hygrometer, and makes less NOx with more air, as a premix burner does."""
    plant = Plant(days, 60, seed)
    share = (0.55 - 0.15 * plant.season + 0.17 * plant.wander(10)).clip(0.2, 1)
    o2 = 6 + 1.5 * (1 - share) + 0.4 * plant.wander(6)
    return plant.table(
        SteamFlow=(40 * share, 0.2),
        GasFlow=(48 * share + 1, 0.2),
        FlueO2=(o2, 0.08),
        AmbientTemp=(plant.celsius, 0.2),
        NOx=((34 - 2.5 * o2 + 5 * share) * (1 - 4 * plant.water + 0.02 * plant.wander(200)), 0.3),
    )


def injected_turbine(days: float, seed: int) -> pd.DataFrame:
    """A diffusion flame, whose NOx follows its temperature by Arrhenius's law, with water to cool it."""
    plant = Plant(days, 60, seed)
    share = (0.8 + 0.1 * plant.sun + 0.15 * plant.wander(8)).clip(0.45, 1)
    ratio = 0.3 + 0.6 * share + 0.02 * plant.wander(6) + 0.06 * plant.wander(1_500)
    flame = 2_250 + 220 * share + 1.1 * plant.celsius - 170 * ratio - 2_600 * plant.water
    return plant.table(
        Load=(45 * share * (1 - 0.005 * (plant.celsius - 15)), 0.2),
        FuelFlow=(fuel := 5 + 15 * share, 0.06),
        WaterInjection=(ratio * fuel, 0.08),
        CDP=(12 + 17 * share - 0.05 * plant.celsius, 0.06),
        **_weather(plant),
        NOx=(40 * np.exp(38_000 * (1 / 2_300 - 1 / flame)) * (1 + 0.02 * plant.wander(200)), 0.5),
    )


def metered_boiler(days: float, seed: int) -> pd.DataFrame:
    """Its O2 follows from the flows of air and gas, and it fires harder in winter than a summer's campaign shows."""
    plant = Plant(days, 60, seed)
    share = (0.6 - 0.2 * plant.season + 0.1 * plant.wander(10)).clip(0.2, 1)
    excess = 0.1 + 0.5 * np.exp(-share / 0.3) + 0.02 * plant.wander(6) + 0.02 * plant.wander(1_000)
    return plant.table(
        SteamFlow=(100 * share, 0.5),
        GasFlow=(120 * share, 0.3),
        AirFlow=(88 * share * (1 + excess) * (1 + 0.003 * plant.wander(300)), 0.2),
        O2=(20.9 * excess / (excess + 0.9), 0.05),
    )


UNITS = (held_by_scr, fuel_nitrogen_boiler, indoor_boiler, injected_turbine, metered_boiler)
