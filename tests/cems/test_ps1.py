import math
import statistics

import pytest
from hypothesis import given, strategies as st

from certification.cems.ps1.optics import EYE_RESPONSE, at_the_outlet, optical_density
from tests.cems.sheets import both_sides, codes, day, run

LEVELS = {"low": 15, "mid": 25, "high": 35}
STRICT = {"low": 7, "mid": 15, "high": 30}


def srm(*offsets, n=15, certified=(10, 20, 30)):
    found = zip(certified * n, [*offsets, *[0] * n][:n], strict=False)
    return run("ps1-spectrophotometer", "reference response", [(x, x * (1 + off / 100)) for x, off in found])


def scan(transmittance=lambda nm: 72, spread=0, without=None):
    rows = [(nm, 89, transmittance(nm), transmittance(nm) + spread * (nm == 500), 91) for nm in range(380, 781, 10)]
    return run(
        "ps1-transmittance", "wavelength blank_1 filter_1 filter_2 blank_2", [r for r in rows if r[0] != without]
    )


def secondary(slope=1.0, off=0, filters=3):
    # The offsets of the first two filters cancel in the slope: 10 × 3 − 30 × 1.
    rows = [(10, 10 * slope + off), (30, 30 * slope - off / 3), (50, 50 * slope)][:filters]
    return run("ps1-secondary", "reference response", [*rows, (None, 20.2)])


def attenuators(standard, level, value):
    values = (STRICT if standard < 20 else LEVELS) | {level: value}
    return run("ps1-attenuators", "level attenuator", values.items(), standard=standard)


def wavelength(centre=550, step=20):
    return run("ps1-wavelength", "wavelength response", [(centre - step, 1), (centre, 2), (centre + step, 1)])


def error(offsets=(0,) * 5, levels=LEVELS, **options):
    rows = [(level, value, value + off) for off in offsets for level, value in levels.items()]
    return run("ps1-error", "level attenuator response", rows, **options)


def response_time(up=5, down=5, n=5):
    return run("ps1-response-time", "upscale downscale", [(up + k - 2, down) for k in range(n)])


def averaging(off=0, minutes=13, levels=3, **options):
    rows = [(level, value, value + off, minutes) for level, value in LEVELS.items()][:levels]
    return run("ps1-averaging", "level attenuator response minutes", rows, **options)


def drift(zero=0, upscale=0, days=range(8), **options):
    rows = [(day(n), 0, zero, 40, 40 + upscale) for n in days]
    return run("ps1-drift", "time zero_value zero_response upscale_value upscale_response", rows, **options)


def location(reference=10, off=0, one_off=0, n=30, apart=6, **options):
    # The last pair makes up for the first, so that `one_off` leaves the means alone.
    offsets = [one_off, *[0] * (n - 2), -one_off]
    rows = [(day(0, k * apart), reference + (-1) ** k, reference + (-1) ** k + off + x) for k, x in enumerate(offsets)]
    return run("ps1-location", "time reference response", rows, **options)


def drift_of(rows):
    return run("ps1-drift", "time zero_value zero_response upscale_value upscale_response", rows)


def attenuator_cases():
    ranges = {20: [(10, 20), (20, 30), (30, 60)], 19.9: [(5, 10), (10, 20), (20, 40)]}
    for standard, ends in ranges.items():
        for level, (low, high) in zip(LEVELS, ends, strict=True):
            for end, beyond in ((low, low - 0.01), (high, high + 0.01)):
                case = (lambda value, s=standard, at=level: attenuators(s, at, value), end, beyond, "fail")
                yield f"attenuator_{standard}_{level}_{end}", case


test_both_sides = both_sides(
    srm_determinations=(lambda n: srm(n=n), 15, 14, "invalid"),
    srm_close=(lambda off: srm(*[off] * 4), 0.5, 0.501, "fail"),
    srm_share=(lambda n: srm(*[0.8] * n), 3, 4, "fail"),
    srm_greatest=(srm, -1, -1.001, "fail"),
    scan=(lambda spread: scan(spread=spread), 0.25, 0.251, "fail"),
    scan_complete=(lambda nm: scan(without=nm), None, 710, "invalid"),
    primary_filters=(lambda n: secondary(filters=n), 3, 2, "invalid"),
    slope_from=(secondary, 0.99, 0.9899, "fail"),
    slope_to=(secondary, 1.01, 1.0101, "fail"),
    off_the_line=(lambda off: secondary(off=off), 2, 2.001, "fail"),
    wavelength_from=(wavelength, 500, 499.9, "fail"),
    wavelength_to=(wavelength, 600, 600.1, "fail"),
    wavelength_step=(lambda step: wavelength(step=step), 20, 20.1, "invalid"),
    error=(lambda off: error([off] * 5), -3, -3.001, "fail"),
    readings=(lambda n: error([0] * n), 5, 4, "invalid"),
    attenuators_of_the_check=(lambda standard: error(standard=standard), 20, 19.9, "invalid"),
    fractions=(lambda scale: error(levels={k: v * scale for k, v in LEVELS.items()}), 1, 0.01, "invalid"),
    upscale_time=(response_time, 10, 10.01, "fail"),
    downscale_time=(lambda down: response_time(down=down), 10, 10.01, "fail"),
    timings=(lambda n: response_time(n=n), 5, 4, "invalid"),
    averaging=(averaging, 2, 2.001, "fail"),
    averaging_minutes=(lambda minutes: averaging(minutes=minutes), 13, 12.99, "invalid"),
    averaging_period=(lambda minutes: averaging(minutes=minutes, period=1), 3, 2.99, "invalid"),
    averaging_levels=(lambda levels: averaging(levels=levels), 3, 2, "invalid"),
    zero_drift=(drift, 2, 2.001, "fail"),
    upscale_drift=(lambda off: drift(upscale=off), -2, -2.001, "fail"),
    drift_days=(lambda n: drift(days=range(n)), 7, 6, "invalid"),
    drift_each_day=(lambda last: drift(days=[*range(7), last]), 7, 8, "invalid"),
    operation=(lambda hours: drift(operating_hours=hours), 84, 83.9, "invalid"),
    operation_within_the_test=(lambda hours: drift(operating_hours=hours), 172, 173, "invalid"),
    operation_in_a_long_test=(lambda hours: drift(days=range(15), operating_hours=hours), 168, 167, "invalid"),
    one_check_late=(lambda hours: drift(days=[0, 1, 2 + hours / 24, *range(3, 8)]), 4, 4.1, "invalid"),
    every_check_early=(lambda hours: drift(days=[n * hours / 24 for n in range(8)]), 23.5, 23, "invalid"),
    values_that_follow_the_drift=(
        lambda step: drift_of([(day(n), 0, 0, 40 + n * step, 40 + n * step) for n in range(8)]),
        *(0, 1, "invalid"),
    ),
    faint_upscale=(lambda value: drift_of([(day(n), 0, 0, value, value) for n in range(8)]), 4.1, 4, "invalid"),
    faint_attenuators=(lambda low: error(levels=STRICT | {"low": low}), 5, 4.9, "invalid"),
    srm_filters=(lambda values: srm(certified=values), (10, 20, 30), (20,), "invalid"),
    primaries_spread=(
        lambda values: run("ps1-secondary", "reference response", [(x, x) for x in values]),
        *((11, 29, 52), (10, 11, 12), "invalid"),
    ),
    whole_curve=(
        lambda last: run("ps1-wavelength", "wavelength response", [(530, 1), (550, 2), (570, last)]),
        *(1, 1.1, "invalid"),
    ),
    location_means=(lambda off: location(off=off), -1, -1.001, "fail"),
    location_any_two=(lambda off: location(one_off=off), 1.999, 2, "fail"),
    location_needs_both=(lambda off: location(40, off), 1.9, 2.1, "fail"),
    location_minutes=(lambda n: location(n=n), 30, 29, "invalid"),
    location_period=(lambda period: location(n=12, apart=15, period=period), 15, 14, "invalid"),
    location_overlap=(lambda apart: location(apart=apart), 6, 5, "invalid"),
    **dict(attenuator_cases()),
)


def test_calibration_error_by_hand():
    offsets = [0.4, -0.2, 1.1, 0.7, 0.5]
    expected = 0.5 + 2.776 * statistics.stdev(offsets) / math.sqrt(5)
    assert [line["error"] for line in error(offsets).lines["levels"]] == pytest.approx([expected] * 3)


def test_attenuators_are_corrected_to_the_outlet_before_they_are_compared():
    # Through twice the path, a transmittance of 0.85 becomes 0.85².
    line = error(monitor_path=2, outlet_path=4).lines["levels"][0]
    assert (line["at_outlet"], line["mean_diff"]) == pytest.approx((27.75, -12.75))


def test_consecutive_readings_of_one_attenuator_are_invalid():
    rows = [(level, value, value) for level, value in LEVELS.items() for _ in range(5)]
    assert "same_twice_in_succession" in codes(run("ps1-error", "level attenuator response", rows))


def test_the_outset_is_not_a_drift():
    rows = [(day(n), 0, 9 * (n == 0) + n / 10, 40, 40) for n in range(8)]
    result = run("ps1-drift", "time zero_value zero_response upscale_value upscale_response", rows)
    sd = statistics.stdev(n / 10 for n in range(1, 8))
    assert result.lines["levels"][0]["error"] == pytest.approx(0.4 + 2.447 * sd / math.sqrt(7))


def test_a_neutral_filter_has_its_own_transmittance_despite_the_tables_sum():
    assert sum(EYE_RESPONSE.values()) == 100_045
    assert scan().figures == pytest.approx({"luminous_transmittance_percent": 80, "opacity": 20})
    assert scan(lambda nm: 90 * (nm == 710)).figures["luminous_transmittance_percent"] == pytest.approx(14 / 1000.45)


def test_a_secondary_attenuator_gets_a_value_only_from_a_good_calibration():
    assert secondary(1.01).lines["attenuators"][0]["opacity"] == pytest.approx(20)
    assert "attenuators" not in secondary(1.02).lines


def test_the_mean_wavelength_is_weighted_and_its_limit_is_marked_unchecked():
    result = run("ps1-wavelength", "wavelength response", [(520, 1), (540, 0), (560, 3), (580, 0)])
    assert (result.figures["mean_wavelength"], codes(result)) == (550, {"unchecked_limit"})


def test_path_length_conversion_by_hand():
    (line,) = run("ps1-path", "opacity", [36], monitor_path=4, outlet_path=2).lines["opacities"]
    assert (line["at_outlet"], line["density_at_outlet"]) == pytest.approx((20, -math.log10(0.8)))


@given(st.floats(0, 95), st.floats(0.2, 5))
def test_eq_1_7_and_1_8_agree_and_can_be_undone(opacity, ratio):
    converted = at_the_outlet(opacity, ratio)
    assert optical_density(converted) == pytest.approx(ratio * optical_density(opacity), abs=1e-9)
    assert at_the_outlet(converted, 1 / ratio) == pytest.approx(opacity, abs=1e-6)
