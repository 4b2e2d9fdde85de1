"""Simulated units that are hard to keep available: seasons, fouling, and operators' habits. None is plant data.

Every sensor here is sound, so an hour that the sensor checks void is a false alarm.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from pems.base.arrays import Floats
from pems.simulation.units import Plant


def _held(plant: Plant, hours: float) -> Floats:
    """A setting of unit size that someone changes by hand, on average this often."""
    changes = np.cumsum(plant.rng.random(len(plant.hours)) < plant.step / hours)
    return np.asarray(plant.rng.normal(size=changes[-1] + 1)[changes])


def _lagged(plant: Plant, values: Floats, minutes: float) -> Floats:
    keep = np.exp(-60 * plant.step / minutes)
    return np.asarray(lfilter([1 - keep], [1, -keep], values, zi=[values[0] * keep])[0])


def heating_boiler(
    days: float = 240, minutes: int = 15, seed: int = 0, held: pd.DataFrame | None = None
) -> pd.DataFrame:
    """A district-heating boiler from 1 January, whose load follows the weather down into summer.

    Its tubes foul, each shift trims the air to its own taste, the supply set point is lowered as the weather warms,
    and it stops on some warm nights. It runs when `GasFlow > 20`; the target is `NOx`, in ppm. At the times in
    `held` a tester sets its `GasFlow` and `FlueO2`.
    """
    plant = Plant(days, minutes, seed, month=1)
    set_to = pd.DataFrame(held, columns=["GasFlow", "FlueO2"], dtype=float).reindex(plant.times)
    tested = set_to["GasFlow"].notna().to_numpy()
    outdoor = plant.celsius - 3
    demand = 0.26 + 0.034 * (17 - _lagged(plant, outdoor, 180)).clip(0) + 0.05 * plant.wander(4)
    on = ~((_lagged(plant, outdoor, 1_440) > 19) & (plant.hours % 24 < 5) & (_held(plant, 48) > 0))
    on = np.where(tested, set_to["GasFlow"] > 0, on)
    share = _lagged(plant, np.where(tested, set_to["GasFlow"] / 900, demand.clip(0.18, 1)), 10) * on
    shift = np.array([-0.25, 0.0, 0.3])[(plant.hours // 8 % 3).astype(int)]
    o2 = 2.6 + 3.2 * np.exp(-share / 0.3) + shift + 0.25 * _held(plant, 100) + 0.15 * plant.wander(2)
    o2 = np.where(set_to["FlueO2"].notna(), set_to["FlueO2"], o2)
    gas = 900 * share
    air = 9.6 * gas * (1 + 0.9 * o2 / (20.9 - o2))
    room = 18 + 0.45 * outdoor + plant.wander(12)
    soot = plant.hours / 8_760
    weekly = np.interp(plant.hours // 168 * 168, plant.hours, _lagged(plant, outdoor, 7_000))
    set_point = 5 * np.round((108 - 1.3 * weekly).clip(75, 115) / 5)
    supply = _lagged(plant, set_point, 40) + 0.6 * plant.wander(1)
    water = np.where(plant.season > 0.2, 210, 300) * (1 + 0.01 * plant.wander(3))
    stack = supply + 15 + 75 * share * (1 + 0.25 * soot) + 2 * o2
    heat = gas * 0.0102 * (1 - (stack - room) * (0.00042 + 0.00002 * o2))
    nox = (22 + 34 * share**0.8) * (o2 / 3.5) ** 0.3 * np.exp((room - 20) / 220 - 11 * (plant.water - 0.005))
    table = plant.table(
        GasFlow=(gas, 2.5),
        AirFlow=(air, 35),
        FlueO2=(np.where(on, o2, 20.9), 0.05),
        FanSpeed=(100 * air / 11_000 * np.sqrt((273 + room) / 293) * (1 + 0.04 * soot), 0.2),
        GasPressure=(310 - 25 * share**2 + 4 * _held(plant, 400) + plant.wander(6), 0.5),
        StackTemp=(stack, 0.4),
        SupplyTemp=(supply, 0.15),
        ReturnTemp=(supply - 860 * heat / water, 0.15),
        WaterFlow=(water, 1.5),
        HeatOutput=(heat, 0.05),
        RoomTemp=(room, 0.1),
        OutdoorTemp=(outdoor, 0.1),
        Humidity=(plant.humidity, 1.0),
        NOx=(on * nox * (1 + 0.015 * plant.wander(8)), 0.4),
    )
    return table.assign(SupplySetPoint=set_point, GasMeter=np.cumsum(gas * plant.step).round())


def minute_boiler(days: float = 10, minutes: int = 1, seed: int = 0) -> pd.DataFrame:
    """A solid-fuel boiler with many tags, of which a week is all that there is to learn from.

    The fuel's quality wanders unmeasured, soot is blown daily, and dampers are moved by hand. The target is `NOx`.
    """
    plant = Plant(days, minutes, seed)
    share = _lagged(plant, (0.72 + 0.06 * plant.sun + 0.08 * _held(plant, 5) + 0.05 * plant.wander(60)).clip(0.4, 1), 8)
    quality, soot = 0.02 * plant.wander(40), plant.hours % 24 / 24
    staging = 0.3 + 0.025 * _held(plant, 20)
    excess = 0.25 + 0.2 * (0.8 - share) + 0.025 * _held(plant, 8) + 0.015 * plant.wander(0.3)
    air, warm = 130 * share * (1 + excess), _lagged(plant, share, 20)
    o2 = _lagged(plant, 20.9 * excess / (1 + excess), 2)
    furnace = 760 + 260 * warm - 150 * excess + 12 * soot + 3 * plant.wander(3)
    nox = 170 * np.exp((furnace - 900) / 400 + 1.6 * (excess - 0.25) - 2.2 * (staging - 0.3) + quality)
    table = plant.table(
        SteamFlow=(60 * _lagged(plant, share, 4), 0.3),
        Feedwater=(61 * _lagged(plant, share, 6) + 0.8 * plant.wander(0.2), 0.4),
        FuelFeed=(9 * share * (1 - quality), 0.05),
        PrimaryAir=(air * (1 - staging), 0.5),
        SecondaryAir=(air * staging, 0.3),
        FanCurrent=(20 + 0.0022 * air**2, 0.3),
        FlueO2=(o2, 0.06),
        FurnaceTemp=(furnace, 1.5),
        EconomiserTemp=(210 + 90 * warm + 10 * soot + 2 * plant.wander(100), 0.4),
        StackTemp=(105 + 40 * warm + 5 * soot + 0.5 * plant.celsius, 0.3),
        SteamTemp=(450 + 10 * warm + 2 * plant.wander(0.5), 0.4),
        DrumPressure=(4 + 0.3 * share + 0.04 * _held(plant, 70), 0.005),
        FurnaceDraft=(-60 + 10 * _held(plant, 50) + 8 * plant.wander(0.1), 2),
        FeedwaterTemp=(104 + 2 * plant.wander(150), 0.1),
        BearingTemp=(45 + 0.6 * plant.celsius + 8 * warm + 0.01 * plant.hours, 0.1),
        CoolingWater=(12 + 0.4 * _lagged(plant, plant.celsius, 3_000), 0.05),
        NOx=(_lagged(plant, nox, 3) * (1 + 0.01 * plant.wander(1)), 1.5),
    )
    return table.assign(DamperSetPoint=(100 * staging).round(), RunHours=(20_000 + plant.hours).round(1))


def swinging_incinerator(days: float = 10, minutes: int = 1, seed: int = 0) -> pd.DataFrame:
    """A waste-gas incinerator whose five flows swing on their own, so that none can check another.

    The target, `SO2`, follows them some minutes later.
    """
    plant = Plant(days, minutes, seed)

    def swing(hours: float) -> Floats:
        return 0.6 * plant.wander(hours) + 0.6 * _lagged(plant, _held(plant, 4 * hours), 5) + 0.45 * plant.wander(70)

    acid, sour, air, trim, fuel = (swing(hours) for hours in (2, 5, 1, 0.3, 3))
    balance = _lagged(plant, 0.5 * air + 0.3 * trim - 0.45 * acid - 0.2 * sour, 6)
    so2 = 90 + 35 * np.logaddexp(0, 1.5 * balance) + 6 * _lagged(plant, acid, 4) - 3 * _lagged(plant, fuel, 9)
    return plant.table(
        AcidGas=(40 + 5 * acid, 0.2),
        SourGas=(15 + 2.5 * sour, 0.1),
        MainAir=(90 + 8 * air, 0.4),
        TrimAir=(12 + 2 * trim, 0.1),
        Support=(6 + 0.7 * fuel, 0.04),
        SO2=(so2 * (1 + 0.015 * plant.wander(3)), 1.0),
    )
