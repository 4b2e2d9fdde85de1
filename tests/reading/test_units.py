"""Spellings of units, exact conversions, and units where files meet each other. Factors are from NIST SP 811."""

import itertools

import numpy as np
import pytest

import pems
from pems.reading.units import conversion, exact_conversion, same_units, split_heading

SPELLINGS = [
    ["°C", "degC", "DEG C", "deg. C", "C", "℃", "ºC", "Â°C", "\ufffdC", "degrees Celsius", "Grad C", "[°C]", "CEL"],
    ["°F", "DEGF", "deg_F", "F", "Fahrenheit"],
    ["K", "Kelvin", "degK"],
    ["klb/h", "KPPH", "klbs/hr", "KLB/HR", "k#/hr", "klb per hour"],
    ["lb/h", "pph", "lbm/hr", "#/hr"],
    ["t/h", "tph", "T/HR"],
    ["kg/h", "kg/hr", "kg h-1"],
    ["m3/h", "m³/h", "M3/HR", "m^3/h"],
    ["Nm3/h", "Nm³/hr"],
    ["scfh", "SCF/HR", "dscf/h"],
    ["kscfh", "kscf/hr"],
    ["inH2O", "inWC", "in. w.c.", "inH₂O", '"H2O', "IN H2O", "inches of water"],
    ["psig", "PSIG", "psi(g)", "lbf/in² g"],
    ["psia", "psi abs"],
    ["mbar", "hPa", "millibar"],
    ["MW", "MWe", "mw", "megawatts"],
    ["mmBtu/h", "MMBTU/HR", "mmbtuh"],
    ["lb/mmBtu", "lbs/MMBTU", "lb/mm Btu"],
    ["ppm", "PPMVD", "ppmv", "ppm dry", "ppmvd @ 15% O2"],
    ["percent", "%", "PCT", "vol%", "% O2"],
    ["mg/Nm3", "mg/Nm³", "mg/m3"],
    ["rpm", "r/min", "1/min"],
    ["widgets/h", "Widgets/HR"],
]


def test_spellings_of_one_unit_are_one_and_no_others_are():
    spelt = [(number, text) for number, texts in enumerate(SPELLINGS) for text in texts]
    wrong = [(a, b) for (m, a), (n, b) in itertools.product(spelt, spelt) if same_units(a, b) != (m == n)]
    assert not wrong


@pytest.mark.parametrize(
    ("value", "stated", "expected", "wanted"),
    [
        (100, "°C", 212, "°F"),
        (-40, "degF", -40, "C"),
        (0, "C", 273.15, "K"),
        (491.67, "degR", 32, "F"),
        (1, "psi", 6.894757, "kPa"),
        (1, "barg", 14.50377, "psig"),
        (1, "inHg", 33.86389, "mbar"),
        (1, "inWC", 249.0889, "Pa"),
        (1, "kg/cm2", 98.0665, "kPa"),
        (1, "KPPH", 0.1259979, "kg/s"),
        (3.6, "t/h", 1, "kg/s"),
        (1, "MMBtu/hr", 0.2930711, "MW"),
        (1, "cfm", 1.699011, "m3/h"),
        (1, "kscfh", 1000 / 60, "scfm"),
        (1, "lb/mmBtu", 429.9226, "g/GJ"),
        (1500, "ppb", 1.5, "ppm"),
    ],
)
def test_exact_conversions_both_ways(value, stated, expected, wanted):
    assert exact_conversion(stated, wanted)(float(value)) == pytest.approx(expected, rel=1e-6)
    assert exact_conversion(wanted, stated)(float(expected)) == pytest.approx(value, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(
    ("stated", "wanted"),
    [
        ("psig", "psia"),
        ("psig", "kPa"),
        ("ppm", "mg/Nm3"),
        ("ppmvd", "ppmvw"),
        ("ppm @ 3% O2", "ppm @ 15% O2"),
        ("Nm3/h", "scfh"),
        ("Nm3/h", "m3/h"),
        ("kscfh", "kg/h"),
        ("tph", "lb/h"),
        ("Mlb/h", "lb/h"),
        ("MWe", "MWth"),
        ("MW", "%"),
        ("g/kg", "%"),
        ("Hz", "rpm"),
        ("furlongs", "m"),
    ],
)
def test_what_is_not_exact_is_refused_naming_both(stated, wanted):
    with pytest.raises(pems.InputError) as refusal:
        conversion("X", stated, wanted, source="a.csv", user="the model")
    assert f"{stated} in a.csv, but in {wanted} in the model" in str(refusal.value)


def test_a_temperature_difference_is_not_shifted():
    assert exact_conversion("°C", "°F", "Exhaust spread")(10.0) == 18
    assert exact_conversion("°C", "°F", "Diffuser temp")(10.0) == 50


def test_units_in_headings():
    headings = ["T (°F)", "Load [MW]", "Tamb_degC", "Gas, m3/h", "Fan (A)", "Load (max)", "Pump B", "Stack Temp (C)"]
    assert [split_heading(text)[1] for text in headings] == ["°F", "MW", "degC", "m3/h", None, None, None, "C"]


def day(number, header, *values):
    return "\n".join([header, *(f"2024-03-{number} 1{hour}:00,{value}" for hour, value in enumerate(values))])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (day(13, "Time,T\n,°F", 50, 59), day(14, "Time,T\n,deg C", 20, 25)),
        (day(13, "Time,T (°F)", 50, 59), day(14, "Time,T [°C]", 20, 25)),
        (day(13, "Time,T", "50 °F", "59 °F"), day(14, "Time,T", "20 °C", "25 °C")),
        (day(13, "Time,Tag,Value,Units", "T,50,°F", "T,59,"), day(14, "Time,Tag,Value,Units", "T,20,degC", "T,25,")),
    ],
)
def test_joined_exports_take_the_units_of_the_first(read, said, first, second):
    data = read(first, second)
    assert data.frame.to_numpy().tolist() == [[50], [59], [68], [77]]
    assert list(data.units.values()) == ["°F"]
    assert "converted to °F (× 1.8 + 32)" in said(data, "units_converted")


def test_units_that_change_within_a_file(read):
    wide = day(13, "Time,T\n,°F", 50, 59), day(14, "Time,T\n,°C", 20), day(15, "Time,T\n,°F", 77)
    long = day(13, "Time,Tag,Value,Units", "T,50,", "T,59,°F", "T,20,degC", "T,25,")
    for text in ("\n".join(wide), long):
        assert read(text).frame["T"].tolist() == [50, 59, 68, 77]


def test_files_in_units_that_do_not_convert_are_refused(read):
    with pytest.raises(pems.InputError, match=r"psia in .*file1.csv, but in psig in .*file0.csv"):
        read(day(13, "Time,P\n,psig", 1, 2), day(14, "Time,P\n,psia", 15, 16))
    with pytest.raises(pems.InputError, match=r"says °F, but its units are given as °C"):
        read(day(13, "Time,T (°F)\n,°C", 1, 2))


def test_the_setting_supplies_units_but_overrules_none_that_are_understood(read):
    files = day(13, "Time,T", 50, 59), day(14, "Time,T\n,°C", 20, "Bad"), day(15, "Time,T\n,°Fht", 77, 86)
    data = read(*files, units=["T=degF"])
    assert np.nan_to_num(data.frame["T"]).tolist() == [50, 59, 68, 0, 77, 86]


def test_units_as_loggers_head_them():
    assert split_heading("Temp, °F (LGR S/N: 1)") == ("Temp (LGR S/N: 1)", "°F")
    assert split_heading("°C Flue") == ("Flue", "°C")
