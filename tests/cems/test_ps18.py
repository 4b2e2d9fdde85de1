import math
import statistics

import pytest

from pems import InputError
from tests.cems.sheets import both_sides, codes, day, run, status

ALL = "CO2 + CO, formaldehyde, CH₄, NH3, NO2, SO2, O2 and H2O"
SPIKE = "reference response native_before native_after spike_flow probe_flow"
CELL = "reference response native_before native_after cell_kelvin stack_kelvin"
# With 300 K in the cell and 400 K in the stack, Eq. 4 gives a tenth of the gas's value.
PATH = {"system": "path", "cell_length": 0.25, "path_length": 4, "lsf": 1.2}


def interference(off, span, baseline=1, times=3, gas=ALL, **options):
    rows = [(gas, baseline, baseline + off * (-1) ** n) for n in range(times)]
    return run("ps18-interference", "gas baseline response", rows, span=span, **options)


def beam(*responses):
    rows = [(100, 50 / n, 10, response) for n, response in enumerate(responses, start=1)]
    return run("ps18-beam", "full_intensity attenuated_intensity full_response attenuated_response", rows)


def verified(what, reference, units):
    return lambda response: run(f"ps18-{what}", "reference response", [(reference, response)], units=units)


def lod(sd=0.1, n=7, apart=4, mean=0.3, **options):
    values = [mean + sd * sign for sign in (0, 1, -1, 1, -1, 1, -1)][:n]
    rows = [(day(0, apart * number), value) for number, value in enumerate(values)]
    return run("ps18-lod", "time response", rows, **{"standard": 3, "response_time": 120} | options)


def addition(*steps, times=3, standard=3):
    """Each step is the addition and the response to it, with no native HCl."""
    rows = [(n, added / 0.05, found, 0, 0, 1, 20) for n, (added, found) in enumerate(steps, 1) for _ in range(times)]
    return run("ps18-addition", f"step {SPIKE}", rows, lod=0.1, standard=standard, span=10)


def additions(spikes, shift=0):
    """Each is the gas and the response, on a native 2 ppmv."""
    rows = [(gas, response, 2 - shift, 2 + shift, 0.4, 5) for gas, response in spikes]
    return run("ps18-addition", SPIKE, rows, lod=0.1, standard=3, span=10)


def response_time(sets=3, **options):
    return run("ps18-response-time", "upscale downscale", [(60, 90), (70, 80), (110, 100)][:sets], **options)


def error(gases=(2.5, 5.5, 9), off=0, times=3, zero=0):
    rows = [(gas, gas + (off + n - 1) * (gas == gases[-1])) for n in range(times) for gas in gases]
    return run("ps18-error", "reference response", [(0, zero), *rows], span=10)


def drift(zero=0, mid=0, days=7, second=24):
    # The checks are at 19:30, so an early second one is still on a day of its own.
    times = [day(second / 24 if n == 1 else n, 720) for n in range(days)]
    rows = [row for n, at in enumerate(times) for row in ((at, 0, zero * (n == 2)), (at, 5.5, 5.5 + mid * (n == 5)))]
    return run("ps18-drift", "time reference response", rows, span=10)


def spike(gas=51, off=0, flow=1, before=1, after=1, **options):
    native = (before + after) / 2
    row = (gas, native + flow / 10 * (gas - native) + off, before, after, flow, 10)
    return run("ps18-spike", SPIKE, [row], span=10, **options)


def stratified(mean, off, points=12, **options):
    return run("ps18-stratification", "concentration", [mean + off, mean - off] + [mean] * (points - 2), **options)


def ra(rm=10, off=0, runs=9, rejected=0, minutes=60, **options):
    rows = [(day(n), day(n, minutes), rm - off, rm, n < runs) for n in range(runs + rejected)]
    return run("ps18-ra", "start end response rm used", rows, **options)


test_both_sides = both_sides(
    interference_of_span=(lambda off: interference(off, 40), 1, 1.001, "fail"),
    interference_of_gas=(lambda off: status(interference(off, 20, baseline=20), "Total"), 0.6, 0.601, "fail"),
    interference_of_gas_needs_the_lod=(lambda off: interference(off, 20, baseline=20), 0.5, 0.6, "invalid"),
    strong_baseline=(lambda baseline: interference(0, 10, baseline, lod=0.1), 1, 1.01, "invalid"),
    weak_baseline=(lambda baseline: interference(0, 10, baseline, lod=0.1), 0.2, 0.19, "invalid"),
    baseline_within_span=(lambda baseline: interference(0, 10, baseline), 10, 10.1, "invalid"),
    overstated_lod=(lambda value: interference(0, 10, 8, lod=value), 2, 2.1, "invalid"),
    lod_gas=(lambda mean: lod(mean=mean), 3, 3.1, "invalid"),
    lod_of_no_gas=(lambda mean: lod(mean=mean), 0.1, 0, "invalid"),
    addition_moves_the_monitor=(lambda rise: additions([(4.2, 2 + rise)] * 3), 0.1, 0.099, "fail"),
    additions_mostly_seen=(lambda rise: additions([(4.2, 2.4), (4.2, 2 + rise), (4.2, 2)]), 0.05, 0.04, "fail"),
    additions_alike=(lambda gas: additions([(4.2, 2.2), (4.2, 2.2), (gas, 2.2)]), 4.4, 5.5, "invalid"),
    addition_on_steady_gas=(lambda shift: additions([(4.2, 2.2)] * 3, shift), 0.15, 0.16, "invalid"),
    addition_standard_within_span=(lambda value: addition((0.2, 0.2), standard=value), 10, 11, "invalid"),
    spike_adds_something=(lambda gas: spike(gas, before=5, after=5), 10.1, 10, "invalid"),
    spike_on_steady_gas=(lambda after: spike(after=after), 2, 2.01, "invalid"),
    one_gas_a_level=(
        lambda last: run(
            "ps18-error", "reference response", [(x, x) for x in (*(2.5, 5.5, 9) * 2, last, 5.5, 9)], span=10
        ),
        *(2.52, 2.9, "invalid"),
    ),
    drift_checks_a_day_apart=(lambda hours: drift(second=hours), 16, 15, "invalid"),
    kelvins=(lambda value: verified("temperature", value, "K")(value), 420, 147, "invalid"),
    ra_standard_in_scale=(lambda value: ra(1, 0.5, standard=value), 100, 101, "invalid"),
    ra_that_needs_no_standard=(lambda off: ra(1, off, standard=3000), 0.2, 0.21, "invalid"),
    interference_of_lod=(lambda off: interference(off, 20, lod=0.2), 1.2, 1.201, "fail"),
    interference_middle_span=(lambda off: interference(off, 8), 0.5, 0.501, "fail"),
    interference_low_span=(lambda off: interference(off, 4), 0.2, 0.201, "fail"),
    middle_span_from=(lambda span: interference(0.4, span), 5, 4.99, "fail"),
    middle_span_to=(lambda span: interference(0.4, span), 10, 10.01, "fail"),
    interference_replicates=(lambda times: interference(0, 10, times=times), 3, 2, "invalid"),
    ammonia=(
        lambda system: interference(0, 10, gas=ALL.replace("NH3", ""), system=system),
        "path",
        "extractive",
        "invalid",
    ),
    beam=(beam, 9.7, 9.699, "fail"),
    temperature_percent=(verified("temperature", 400, "C"), 404, 404.01, "fail"),
    temperature_celsius=(verified("temperature", 150, "C"), 147.2, 147.19, "fail"),
    temperature_fahrenheit=(verified("temperature", 300, "F"), 305, 305.01, "fail"),
    pressure_percent=(verified("pressure", 100, "kPa"), 95, 94.99, "fail"),
    pressure_kpa=(verified("pressure", 1, "kPa"), 1.12, 1.121, "fail"),
    pressure_mbar=(verified("pressure", 10, "mbar"), 11.2, 11.21, "fail"),
    pressure_water=(verified("pressure", -2, "inH2O"), -2.5, -2.501, "fail"),
    lod=(lod, 0.2, 0.2001, "fail"),
    lod_measurements=(lambda n: lod(n=n), 7, 6, "invalid"),
    lod_spacing=(lambda apart: lod(apart=apart), 4, 3.99, "invalid"),
    lod_of_constant_readings=(lod, 0.001, 0, "invalid"),
    addition_response=(lambda found: addition((0.2, found)), 0.1, 0.099, "fail"),
    addition_size=(lambda added: addition((added, 0.2)), 0.3, 0.301, "invalid"),
    addition_measurements=(lambda times: addition((0.2, 0.2), times=times), 3, 2, "invalid"),
    sadl=(lambda added: addition((0.2, 0.05), (added, 0.3)), 0.6, 0.601, "fail"),
    response_time_sets=(response_time, 3, 2, "invalid"),
    site_response_time=(lambda most: response_time(limits={"response_seconds": most}), 90, 89.9, "fail"),
    error=(lambda off: error(off=off), -0.5, -0.501, "fail"),
    zero_beside_error=(lambda zero: error(zero=zero), 0.5, 0.501, "fail"),
    error_measurements=(lambda times: error(times=times), 3, 2, "invalid"),
    low_gas_from=(lambda gas: error((gas, 5.5, 9)), 2, 1.99, "invalid"),
    low_gas_to=(lambda gas: error((gas, 5.5, 9)), 3, 3.01, "invalid"),
    mid_gas_from=(lambda gas: error((2.5, gas, 9)), 5, 4.99, "invalid"),
    mid_gas_to=(lambda gas: error((2.5, gas, 9)), 6, 6.01, "invalid"),
    high_gas_from=(lambda gas: error((2.5, 5.5, gas)), 8, 7.99, "invalid"),
    high_gas_to=(lambda gas: error((2.5, 5.5, gas)), 10, 10.01, "invalid"),
    zero_drift=(drift, -0.5, -0.501, "fail"),
    mid_drift=(lambda off: drift(mid=off), 0.5, 0.501, "fail"),
    drift_days=(lambda days: drift(days=days), 7, 6, "invalid"),
    spike_error=(lambda off: spike(off=off), 0.5, 0.501, "fail"),
    spike_flow=(lambda flow: spike(flow=flow), 1, 1.001, "invalid"),
    spike_within_span=(spike, 91, 91.1, "invalid"),
    single_point_percent=(lambda off: stratified(20, off), 1, 1.001, "fail"),
    single_point_hcl=(lambda off: stratified(1, off), 0.2, 0.201, "fail"),
    single_point_so2=(lambda off: stratified(10, off, gas="SO2"), 3, 3.01, "fail"),
    short_line_percent=(lambda off: stratified(20, off, sampling="short-line"), 2, 2.001, "fail"),
    short_line_hcl=(lambda off: stratified(1, off, sampling="short-line"), 0.4, 0.401, "fail"),
    short_line_so2=(lambda off: stratified(10, off, gas="so2", sampling="short-line"), 5, 5.01, "fail"),
    circular_points=(lambda points: stratified(2, 0, points), 12, 11, "invalid"),
    rectangular_points=(lambda points: stratified(2, 0, points, duct="rectangular"), 9, 8, "invalid"),
    ra=(lambda off: ra(off=off), 2, 2.001, "fail"),
    ra_alternative=(lambda off: ra(1, off, standard=4), -0.6, -0.601, "fail"),
    ra_alternative_applies=(lambda rm: ra(rm, 0.599, standard=4, limits={"ra_percent": 1}), 2.999, 3, "fail"),
    ra_runs=(lambda runs: ra(runs=runs), 9, 8, "invalid"),
    ra_rejected=(lambda runs: ra(rejected=runs), 3, 4, "invalid"),
    method_26a=(lambda minutes: ra(minutes=minutes, method_26a=True), 60, 59, "invalid"),
    runs_overlap=(lambda minutes: ra(minutes=minutes), 1440, 1441, "invalid"),
)


def test_relative_accuracy_by_hand():
    rm, cems = [3.1, 2.9, 3.3, 3.0, 2.7, 3.2, 3.4, 2.8, 3.0], [2.0, 1.8, 2.1, 2.1, 1.7, 2.0, 2.3, 1.9, 1.8]
    d = [0.662 * a - b for a, b in zip(rm, cems, strict=True)]
    expected = (abs(statistics.mean(d)) + 2.306 * statistics.stdev(d) / 3) / (0.662 * statistics.mean(rm)) * 100
    assert run("ps18-ra", "rm response", zip(rm, cems, strict=True), rm_in_mg=True).figures["ra"] == pytest.approx(
        expected
    )


def test_a_reference_mean_of_zero_passes_only_by_the_standard():
    assert (ra(0, 0.1).verdict, ra(0, 0.1, standard=3).verdict) == ("fail", "pass")


def test_interferences_add_up_whatever_their_signs():
    rows = [
        (gas, 2, 2 + off) for gas, off in (("CO2 CO CH2O CH4", 0.1), ("NH3 NO2 SO2 O2 H2O", -0.3)) for _ in range(3)
    ]
    figures = run("ps18-interference", "gas baseline response", rows, span=10).figures
    assert figures == pytest.approx({"total_interference": 0.4, "interference_percent": 20})


def test_the_least_intensity_needs_every_brighter_one_to_pass():
    assert beam(10, 10.1).figures["least_intensity"] == 25
    assert beam(10, 9, 10).figures["least_intensity"] == 50


def test_the_lod_in_a_path_is_scaled_by_its_length_and_density():
    figures = lod(system="path", path_length=5, cell_kelvin=300, stack_kelvin=450, pressure_ratio=1.1).figures
    assert (figures["lod_ppm_metres"], figures["lod"]) == pytest.approx((0.3, 0.3 / 5 * 1.5 * 1.1))
    assert ["gas_too_strong" in codes(lod(mean=mean)) for mean in (1.5, 1.51)] == [False, True]


def test_the_sadl_replaces_an_lod_that_the_field_does_not_verify():
    assert addition((0.2, 0.15)).figures["detection_level"] == 0.1
    assert addition((0.5, 0.3), (0.2, 0.05), (0.35, 0.12)).figures["detection_level"] == pytest.approx(0.35)


def test_a_spike_by_hand():
    (line,) = run("ps18-spike", SPIKE, [(60, 5.9, 1.9, 2.1, 0.35, 5)], span=10).lines["spikes"]
    found = [line[key] for key in ("dilution", "addition", "addition_response", "error", "drift_percent")]
    assert found == pytest.approx([0.07, 4.06, 4.04, -0.16, 1.6])


@pytest.mark.parametrize(("native", "dilution"), [(None, 0.09), (2, 7 / 98)])
def test_dilution_by_a_tracer(native, dilution):
    columns = "reference response native_before native_after tracer_gas tracer_spiked tracer_native"
    result = run("ps18-spike", columns, [(60, 5, 1, 1, 100, 9, native)], span=10)
    assert result.lines["spikes"][0]["dilution"] == pytest.approx(dilution)


def test_a_native_concentration_that_shifts_is_pointed_out():
    assert ["native_shifted" in codes(spike(before=2 - off, after=2 + off)) for off in (0.05, 0.0501)] == [False, True]
    assert ["native_shifted" in codes(spike(after=after, lod=0.1)) for after in (1.3, 1.301)] == [False, True]


def test_errors_in_a_path_do_not_cancel_as_they_do_in_eq_3a():
    rows = [(gas, gas / 10 + 2 + off, 1, 3, 300, 400) for off in (0.9, -0.9, 0) for gas in (25, 55, 90)]
    result = run("ps18-error", CELL, rows, span=10, **PATH)
    assert (result.verdict, [line["error_percent"] for line in result.lines["levels"]]) == (
        "fail",
        pytest.approx([6] * 3),
    )


def test_pressure_scales_the_cell():
    rows = [(50, 6.6, 1, 1, 300, 400, 110, 100)]
    result = run("ps18-error", f"{CELL} cell_pressure stack_pressure", rows, span=10, **PATH)
    assert math.isclose(result.lines["injections"][0]["expected"], 5.5)


def test_a_paths_zero_drift_is_from_the_last_good_zero():
    zeros = [0.3, 0.7, 1.4, 1.4, 0.6]
    rows = [(day(n), 0, zero, None, None, None, None) for n, zero in enumerate(zeros)]
    result = run("ps18-drift", f"time {CELL}", rows, span=10, **PATH)
    assert [line["drift_percent"] for line in result.lines["checks"]] == pytest.approx([3, 4, 7, 7, 1])
    assert "zero_has_crept" in codes(result)


def test_the_same_gas_twice_in_succession_is_invalid():
    rows = [(gas, gas) for gas in (2.5, 5.5, 9, 9, 2.5, 5.5, 2.5, 5.5, 9)]
    assert "same_twice_in_succession" in codes(run("ps18-error", "reference response", rows, span=10))


def test_columns_and_options_of_another_system_are_not_ignored():
    rows = [(gas, gas, 1, 1, 300, 400) for gas in (2.5, 5.5, 9) * 3]
    assert "incomplete_injection" in codes(run("ps18-error", CELL, rows, span=10))
    with pytest.raises(InputError, match="Add system='path'"):
        run("ps18-error", CELL, rows, span=10, lsf=1)
    with pytest.raises(InputError, match="needs cell_length=, path_length="):
        run("ps18-error", CELL, rows, span=10, system="path", lsf=1)


def test_a_paths_zero_check_leaves_out_the_stack():
    def with_native(native):
        rows = [(0, native or 0, native, native, None, None), (55, 7.5, 2, 2, 300, 400)]
        return run("ps18-drift", f"time {CELL}", [(day(n), *row) for n in range(7) for row in rows], span=10, **PATH)

    assert (with_native(None).verdict, "zero_through_stack" in codes(with_native(2))) == ("pass", True)
