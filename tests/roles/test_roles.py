from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pems
from pems.roles import likeness, roles_of, weather_gauge, with_roles
from pems.roles.headings import role_by_name
from pems.roles.weather import doubtful_units
from pems.simulation.units import staged_turbine

HEADINGS = {
    "load": "Load|GT1.GEN.MW.PV|DWATT|TEY|Gross Load (MW)|1FWS-STMFLW-A|MainSteamFlow|B-2 Power, MW|Leistung|Engine kW"
    "|Turbine energy yield|Site Load|Atm Htr Duty|CO Boiler Steam Flow|11MKA10CE001",
    "fuel": "Gas|FUELGASFLOW|heat_input|B-2 Gas Flow Rate, m³/h|FQG|Firing Rate, %|coal_flow|NG_FLOW|11MBP10CF001"
    "|Fuel oil flow|Heat Input (mmBtu/h)|HeatInput_MMBtu|FG_FLOW|Boiler master",
    "air": "Air|TOTAL AIR FLOW|CombAirFlw|FD fan speed|primary_air",
    "o2": "FlueO2|Excess O2|B-2 Exhaust O2, %|1A FLUE GAS O2|Oxygen|RH O2",
    "ambient_temperature": "Tamb|AT|T_amb|AMBTEMP|OAT|Outside Air Temp|Außentemperatur|CTIM|Dry bulb|Ambient (°F)"
    "|Tamb_F|AMB_TEMP.F_CV",
    "ambient_humidity": "AH|RH|UBC Humidity, %RH|RelHum|Dew point|AMB_RH|CMHUM|Luftfeuchte|Wet bulb temperature",
    "ambient_pressure": "AP|Pamb|BAROMETRIC-PRESS|Baro|AFPAP|Atmospheric pressure|Luftdruck",
    "air_temperature": "Air preheat temp|CTD|Compressor discharge temperature|Charge air temp|Windbox Temp",
    "firing_temperature": "TIT|Turbine inlet temperature|TTRF1|Firing temp|Bridgewall Temp|Furnace temperature",
    "compressor_pressure": "CDP|CPD|Compressor discharge pressure|COMP_DISCH_PRESS|Boost|Intake manifold pressure",
    "exhaust_temperature": "TAT|TTXM|StackTemp|EGT|Turbine outlet temperature|Flue gas temp|GT_ExhTemp2|Abgastemperatur"
    "|Turbine after temperature|AIR HTR 1A GAS OUTLET TEMP",
    "injection": "Water injection|NOx steam flow|STM_INJ_FLOW|WQ|Water to fuel ratio",
    "recirculation": "FGR|FGR damper position|EGR rate|Flue gas recirculation flow",
    "reagent": "NH3_FLOW|Ammonia|Urea injection",
    "damper": "IGV angle|OFA damper|Burner tilt|Air damper position|SH/RH Pass Damper",
    "fouling": "AFDP|Air filter difference pressure|Inlet filter DP|FILTERDP|Catalyst dP",
    "set_point": "O2_SP|Steam pressure setpoint|LoadSP|NOx set point|MW demand",
    "counter": "Fired hours|Gas totalizer|Fired starts|Cumulative MWh",
    "calculated": "op_time|co2_mass|SO2 Mass (lbs)|B-2 Efficiency, %|Heat rate|Air/fuel ratio|Operating Time"
    "|CO2 (tons/hr)|NOx lb/hr|hour_of_day",
    "analyser": "NOx|StackNOx|CO @15% O2|B-2 Exhaust CO2, %|CEMS_O2|NH3 slip|Opacity",
    "other": "COLD REHEAT PRESSURE|Gas pressure|Fuel gas temp|Lube oil temp|B-2 Entering Water Temp, °C|Drum level|GTEP"
    "|SCR inlet NOx|Wind speed|Cooling water flow|Main steam temperature|Instrument air pressure|Fuel heating value"
    "|Gen reactive power|AT-101|Exhaust temp spread delta|Tag17|Wobbe index"
    "|Exhaust spread|Control room temp|Spray water flow|Instrument air dew point|Hot RH Temp|Cold RH Press"
    "|Atm Tower Top Temp|Tube Met Temp|Stack Moisture|Coal Humidity|Gas Dewpoint|Dryer Dew Point",
}


@pytest.mark.parametrize("role", HEADINGS)
def test_headings_of_many_plants(role):
    found = {heading: role_by_name(heading) for heading in HEADINGS[role].split("|")}
    assert {heading: own for heading, own in found.items() if own != role} == {}


def test_behaviour_names_what_headings_do_not():
    frame = staged_turbine(14).rename(columns={"Ambient": "UBC Temp, °C", "Barometer": "PT-7"})
    frame["FQI-3"] = frame["Fuel"].cumsum()
    frame["TT-9"] = 20 + frame["Load"] / 3
    roles = roles_of(frame)
    assert roles.kind == "turbine"
    assert [roles.of[name] for name in ("UBC Temp, °C", "PT-7", "FQI-3", "TT-9")] == [
        *("ambient_temperature", "ambient_pressure", "counter", "other")
    ]


def test_a_stated_role_stands_and_an_alias_is_read_through():
    settings = pems.load_settings(Path(__file__).parents[1] / "formats" / "unit-v2.toml")
    settings = pems.load_settings(settings, data={"aliases": {"X1": "U1.GEN.MW.PV"}}, roles={"load": "other"})
    frame = pd.DataFrame({"TT-101": [60.0, 80.0], "Load": [1.0, 2.0], "X1": [1.0, 2.0], "CDP": [9.0, 10.0]})
    roles = roles_of(frame, settings)
    assert (roles.kind, roles.of["Load"], roles.having("load")) == ("boiler", "other", ["X1"])
    assert roles.gauges["TT-101"].units == "degF"


@pytest.mark.parametrize(
    ("name", "role", "readings", "units", "standard"),
    [
        ("Tamb", "ambient_temperature", [32, 50], "°F", [0, 10]),
        ("Tamb_F", "ambient_temperature", [14, 50], None, [-10, 10]),
        ("Tamb", "ambient_temperature", [273.15, 293.15], None, [0, 20]),
        ("Baro", "ambient_pressure", [29.92, 29.92], None, [1013.2, 1013.2]),
        ("Baro", "ambient_pressure", [14.696, 14.696], None, [1013.25, 1013.25]),
        ("Baro", "ambient_pressure", [101.3, 99], None, [1013, 990]),
        ("RH", "ambient_humidity", [0.4, 0.9], None, [40, 90]),
        ("RH", "ambient_humidity", [8, 22], None, [8, 22]),
        ("Humidity", "ambient_humidity", [0.004, 0.012], None, [0.004, 0.012]),
        ("Humidity (g/kg)", "ambient_humidity", [4, 12], None, [0.004, 0.012]),
        ("Dew point", "ambient_humidity", [41, 68], None, [5, 20]),
    ],
)
def test_weather_units(name, role, readings, units, standard):
    gauge = weather_gauge(name, role, pd.Series(readings, dtype=float), units)
    assert gauge.standard(np.array(readings, dtype=float)) == pytest.approx(standard, rel=1e-4, abs=1e-9)


def test_a_column_that_the_settings_call_ambient_gets_its_part_of_the_weather():
    frame = pd.DataFrame({"RoomTemp": [61.0, 75.0], "X": [990.0, 1_020.0], "Tamb": [3.0, 9.0]})
    roles = roles_of(frame, pems.load_settings(model={"ambient": ["RoomTemp", "X"]}))
    assert list(roles.of.values()) == ["ambient_temperature", "ambient_pressure", "other"]


def week(start="2025-04-07", **ends):
    """Each column swings daily between its two ends."""
    wave = (1 + np.sin(np.arange(168) * np.pi / 12)) / 2
    columns = {name: low + (high - low) * wave for name, (low, high) in ends.items()}
    return pd.DataFrame(columns, pd.date_range(start, periods=168, freq="h"))


@pytest.mark.parametrize(
    ("frame", "stated", "expected"),
    [
        (week(Tamb=(15, 30)), {}, "degC"),
        (week(Tamb=(15, 30), Stack=(300, 350)), {"Stack": "°F"}, "degF"),
        (week(Tamb=(15, 30), Stack=(300, 350), Drum=(90, 99)), {"Stack": "°C", "Drum": "psig"}, "degC"),
        (week(Tamb=(15, 30), Baro=(29.5, 30)), {}, "degF inHg"),
        (week(Tamb=(35, 52)), {}, "degF"),
        (week(Tamb=(30, 44), RH=(90, 60)), {}, "degF %"),
        (week(Tamb=(30, 44), RH=(40, 15)), {}, "degC %"),
        (week("2025-01-06", Tamb=(20, 40)), {}, "degF"),
        (week(Tamb=(40, 65), Dewpoint=(22, 31)), {}, "degF degF"),
        (week(Tamb=(2, 9), SpecificHumidity=(20, 30)), {}, "degC gr/lb"),
    ],
)
def test_the_weathers_units_are_told_from_all_the_columns(frame, stated, expected):
    assert [gauge.units for gauge in roles_of(frame, units=stated).gauges.values()] == expected.split()


def test_the_history_settles_a_cold_week_and_doubt_is_reported():
    cold = week("2025-01-06", Tamb=(15, 33))
    assert [own.code for own in doubtful_units(cold, roles_of(cold).gauges)] == ["weather_units_assumed"]
    settings = with_roles(cold, pems.load_settings(), history=week("2024-07-01", Tamb=(60, 90)))
    gauges = roles_of(cold, settings).gauges
    assert gauges["Tamb"].units == "degF" and not list(doubtful_units(cold, gauges))


def test_a_thermometer_at_its_end_stop_keeps_its_units():
    frame = week(Tamb=(5, 20))
    frame.iloc[:20] = 80
    assert roles_of(frame).gauges["Tamb"].units == "degC"


def test_a_cool_stream_is_no_weather():
    drifts = np.cos(np.arange(168)[:, None] / [17, 11, 23])
    frame = pd.DataFrame([25, 60, 20] + 4 * drifts, week().index, ["B1 Crude Temp", "B1 RH", "B1 Gas"])
    assert roles_of(frame).of["B1 Crude Temp"] == "other"
    assert roles_of(frame.rename(columns={"B1 Crude Temp": "UBC Temp, °C"})).of["UBC Temp, °C"] == "ambient_temperature"


def test_a_rounded_multiple_is_a_copy_and_a_second_meter_is_not():
    random = np.random.default_rng(0)
    gas = random.uniform(80, 180, 200).round(1)
    frame = pd.DataFrame({"Gas": gas, "Heat": (1.02 * gas).round(), "Meter": random.normal(1.02 * gas, 0.4).round()})
    assert likeness.duplicates(frame, list(frame)) == {"Heat": "Gas"}
