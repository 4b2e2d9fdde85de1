"""Every test, in the order of its specification. Adding one is a rule function, a line here and an example file."""

from certification.cems.procedure2 import assessment, daily as pm_daily, quarterly, response
from certification.cems.procedure6 import above_span, audits, daily as hcl_daily, schedule
from certification.cems.ps1 import field, optics
from certification.cems.ps11 import correlation, drift, models
from certification.cems.ps18 import accuracy, calibration, detection, gases, path
from pems.base.errors import InputError, did_you_mean
from pems.cems.declarations import Test

_CORRELATION = (
    models.least_squares,
    models.scatter,
    models.confidence_half_range,
    models.tolerance_factor,
    models.on_the_original_scale,
    models.correlation_coefficient,
    correlation.performance_criteria,
    correlation.extremum,
    correlation.best_model,
)
_FLOODED, _SPIKED = (gases.flooded,), (gases.native_concentration, gases.dilution_factor, gases.spiked)
_IN_PATH = (gases.native_concentration, gases.equivalent_concentration, gases.in_the_path)
_ERROR = (gases.level_of, *_FLOODED, *_IN_PATH, calibration.measurement_error)
_DRIFT = (*_FLOODED, *_SPIKED, *_IN_PATH, calibration.calibration_drift)
_ACCURACY = (accuracy.relative_accuracy, accuracy.alternatives)

_RANGE, _UNITS = "range-low=4 range-high=20", "response-units=mA rm-units=mg/acm"
_MILLIAMPS, _ACTIVE = f"{_RANGE} response-units=mA", f"standard=30 correlation=ps11.csv {_UNITS}"
_VOLUME = "full-scale=1.25 response-units=dscm"
_CELL = "system=path cell-length=0.1 path-length=5 lsf=1.05"
_BY_PATH = {"path": f"span=10 {_CELL}"}
_BY_ANY = {"spiking": "span=10 system=spiking", **_BY_PATH}
_WHOSE = "owner=Example Cement address=1 Kiln Road monitor=Stack 1 make=Example 100"
_OUTLET = "monitor-path=4 outlet-path=3"

# fmt: off
_TESTS = (
    Test("ps11", "Correlation test", correlation.correlation_test, f"standard=30 {_UNITS}", _CORRELATION,
         "correlation"),
    Test("ps11-drift", "7-day drift test", drift.seven_day_drift_test, _MILLIAMPS, [drift.drift], "drift"),

    Test("proc2-drift", "Daily drift", pm_daily.daily_drift, _MILLIAMPS, [pm_daily.drift, pm_daily.statuses], "drift",
         out="checks"),
    Test("proc2-volume", "Daily sample volume", pm_daily.daily_sample_volume, _VOLUME,
         [pm_daily.sample_volume_error, pm_daily.statuses], "drift", out="checks"),
    Test("proc2-aca", "Absolute correlation audit", quarterly.absolute_correlation_audit, f"{_RANGE} {_ACTIVE}",
         [quarterly.audit_point, quarterly.aca_accuracy, quarterly.aca_accuracy_by_concentration]),
    Test("proc2-sva", "Sample volume audit", quarterly.sample_volume_audit, _VOLUME,
         [quarterly.sva_accuracy, pm_daily.sample_volume_error]),
    Test("proc2-rra", "Relative response audit", response.relative_response_audit, _ACTIVE, [response.in_the_area],
         "band"),
    Test("proc2-rca", "Response correlation audit", response.response_correlation_audit, _ACTIVE,
         [response.in_the_area, response.after_a_failed_rca], "band"),
    Test("proc2-report", "Data assessment report", assessment.data_assessment_report, f"{_WHOSE} through=2025-03-19",
         [assessment.each_quarter, assessment.repeated_failures],
         audits={"correlation": "ps11"} | {a: f"proc2-{a}" for a in ("aca", "sva", "rra", "rca", "drift", "volume")}),

    Test("ps18-interference", "Interference test", detection.interference_test, "span=10 lod=0.1",
         [detection.mean_difference, detection.interference_allowed]),
    Test("ps18-beam", "Beam intensity test", path.beam_intensity_test, "", [path.percent_difference]),
    Test("ps18-temperature", "Temperature verification", path.temperature_verification, "units=C",
         [path.less_restrictive]),
    Test("ps18-pressure", "Pressure verification", path.pressure_verification, "units=kPa", [path.less_restrictive]),
    Test("ps18-lod", "Level of detection", detection.detection_limit_test, "standard=3 response-time=120",
         [detection.level_of_detection, detection.at_the_site],
         variants={"path": "standard=3 response-time=20 system=path path-length=5 cell-kelvin=298 stack-kelvin=420"}),
    Test("ps18-addition", "Standard addition", detection.standard_addition_test, "lod=0.1 standard=3 span=10",
         (*_SPIKED, *_IN_PATH, detection.detection), variants={"path": f"lod=0.1 standard=3 span=10 {_CELL}"}),
    Test("ps18-response-time", "Response time", detection.response_time_test, "", [detection.response_time]),
    Test("ps18-error", "Measurement error test", calibration.measurement_error_test, "span=10", _ERROR,
         variants=_BY_PATH),
    Test("ps18-drift", "7-day calibration drift test", calibration.seven_day_drift_test, "span=10", _DRIFT, "drift",
         variants=_BY_ANY),
    Test("ps18-spike", "Dynamic spiking", calibration.dynamic_spiking, "span=10 lod=0.1",
         (*_SPIKED, calibration.calibration_drift)),
    Test("ps18-stratification", "Stratification test", accuracy.stratification_test, "", [accuracy.stratification]),
    Test("ps18-ra", "Relative accuracy test", accuracy.relative_accuracy_test, "standard=3", _ACCURACY, "runs"),

    Test("proc6-drift", "Daily calibration drift", hcl_daily.daily_drift, "span=10", (*_DRIFT, hcl_daily.event),
         "drift", variants=_BY_ANY, out="checks"),
    Test("proc6-beam", "Daily beam intensity", hcl_daily.daily_beam_intensity, "least-intensity=10",
         [hcl_daily.event], "beam", out="checks"),
    Test("proc6-above-span", "Above-span check", above_span.above_span_check, "span=10 checks=above-span-checks.csv",
         [above_span.above_span_periods, above_span.response_error, above_span.with_missed_hours,
          above_span.normalised], "hours", out="hours"),
    Test("proc6-rata", "Relative accuracy test audit", audits.relative_accuracy_test_audit, "standard=3", _ACCURACY,
         "runs"),
    Test("proc6-raa", "Relative accuracy audit", audits.relative_accuracy_audit, "standard=3", [audits.raa_accuracy],
         "runs"),
    Test("proc6-cga", "Cylinder gas audit", audits.cylinder_gas_audit, "span=10", _ERROR, variants=_BY_PATH),
    Test("proc6-dsa", "Dynamic spiking audit", audits.dynamic_spiking_audit, "span=10 standard=3",
         (*_FLOODED, *_SPIKED, calibration.measurement_error)),
    Test("proc6-schedule", "Audit schedule", schedule.audit_schedule, "", [schedule.each_quarter, schedule.qualifies]),
    Test("proc6-report", "Quality assurance report", schedule.quality_assurance_report, f"{_WHOSE} through=2025-03-18",
         [schedule.each_quarter, schedule.qualifies],
         audits={a: f"proc6-{a}" for a in ("rata", "raa", "cga", "dsa", "drift", "beam")}
         | {a: f"ps18-{a}" for a in schedule.SENSORS}),

    Test("ps1-spectrophotometer", "Spectrophotometer check", optics.spectrophotometer_check, "",
         [optics.srm_difference]),
    Test("ps1-transmittance", "Luminous transmittance", optics.primary_attenuator, "",
         [optics.corrected_transmittance, optics.luminous_transmittance]),
    Test("ps1-secondary", "Secondary attenuators", optics.secondary_attenuators, "", [optics.slope_through_zero]),
    Test("ps1-attenuators", "Attenuator values", optics.attenuator_values, f"standard=20 {_OUTLET}",
         [optics.at_the_outlet]),
    Test("ps1-path", "Path length conversion", optics.path_length_conversion, _OUTLET,
         [optics.at_the_outlet, optics.optical_density], out="opacities"),
    Test("ps1-wavelength", "Mean response wavelength", optics.spectral_response, "", [optics.mean_response_wavelength]),
    Test("ps1-location", "Alternative location", field.alternative_location, "", [field.location_difference]),
    Test("ps1-error", "Calibration error check", field.calibration_error_check, f"standard=20 {_OUTLET}",
         [optics.at_the_outlet, field.error_of]),
    Test("ps1-response-time", "Response time check", field.response_time_check),
    Test("ps1-averaging", "Averaging period check", field.averaging_check, _OUTLET, [optics.at_the_outlet]),
    Test("ps1-drift", "Zero and upscale drift test", field.calibration_drift_test, "operating-hours=168",
         [field.error_of]),
)
# fmt: on
TESTS = {test.name: test for test in _TESTS}
TEST_NAMES = tuple(TESTS)


def find_test(name: str) -> Test:
    if name not in TESTS:
        raise InputError(f"There is no CEMS test named {name!r}. {did_you_mean(name, TESTS)}")
    return TESTS[name]
