"""What a tester reads in place of each column, option and figure: its words and its units."""

from pems.cems import Assessment

_LABELS = {
    "action": "Corrective action",
    "addition": "Addition (ESA)",
    "addition_response": "Its response (SAR)",
    "at_outlet": "At the outlet",
    "cc": "Confidence coefficient",
    "ci_percent": "CI (%)",
    "dilution": "DF",
    "in_band": "In the band",
    "lod": "LOD (ppmv)",
    "lod_ppm_metres": "LOD (ppm·m)",
    "lod_verified": "LOD verified",
    "logged": "Date of assessment",
    "low_emitting": "Low-emitting source",
    "lsf": "LSF",
    "make": "Manufacturer and model",
    "mean_diff": "Mean difference",
    "mean_rm": "Mean RM value",
    "next_rata_by": "Next RATA by",
    "offset": "Half width of the band",
    "out_of_control": "Out-of-control periods",
    "ra": "RA (%)",
    "ra_of_standard": "RA of the standard (%)",
    "raa": "Accuracy (%)",
    "rm": "RM",
    "rm_percent": "RM, of the standard (%)",
    "sadl": "SADL (ppmv)",
    "sd": "Standard deviation",
    "sd_diff": "Standard deviation",
    "sd_error": "Its standard deviation",
    "ti_percent": "TI (%)",
    "standard": "Emission limit",
    "correlation": "Correlation runs",
    "owner": "Owner or operator",
    "serial": "Serial number",
    "range_low": "Range from",
    "range_high": "Range to",
    "lowest": "Lowest response of the correlation",
    "highest_percent": "Highest average (% of the limit)",
    "of_audit_value_percent": "Error (% of the audit value)",
    "of_standard_percent": "Error (% of the limit)",
    "of_full_scale_percent": "Error (% of full scale)",
    "text": "Text of the procedure",
    "through": "Period ends",
    "method_26a": "Method 26A",
    "rm_in_mg": "RM converted from mg/dscm",
    "not_ppm": "In the units of the standard",
    "sample_volume": "Measures its sample volume",
    "may_sample": "The reference method may sample",
    "cell_kelvin": "Cell temperature (K)",
    "stack_kelvin": "Stack temperature (K)",
    "cell_length": "Cell length (m)",
    "path_length": "Path length (m)",
    "period": "Averaging period (min)",
    "response_time": "Response time (s)",
    "order_from": "Order from",
    "density": "Optical density",
    "density_at_outlet": "Optical density at the outlet",
    "reduced": "Reduced frequency",
    "rise": "Rise above native",
    **{name: name for name in ("n", "r", "t", "b0", "b1", "b2")},
}
_IN_RESPONSE_UNITS = """
    response reference baseline zero_value zero_response upscale_value upscale_response range_low range_high lowest
    highest full_scale span native native_before native_after expected error mean_error sd_error addition
    addition_response rise mean_response mean_reference mean_diff mean_difference sd sd_diff cc total_interference
    detection_level concentration mean_concentration measured reported full_response attenuated_response upscale
    downscale attenuator at_outlet order_from order_to opacity zero_drift upscale_drift
""".split()  # noqa: SIM905
_QUANTITIES = {
    **dict.fromkeys(_IN_RESPONSE_UNITS, "response"),
    **dict.fromkeys(("rm", "mean_rm", "standard", "predicted", "residual", "difference", "offset"), "rm"),
    **dict.fromkeys(("intensity", "least_intensity", "full_intensity", "attenuated_intensity"), "intensity"),
}
_FIXED_UNITS = {
    **dict.fromkeys(("wavelength", "mean_wavelength", "peak_wavelength"), "nm"),
    **dict.fromkeys(("blank_1", "blank_2", "filter_1", "filter_2", "filter_3", "filter_4", "opacity"), "%"),
}
# Where a name means something more particular in one test.
_IN_TEST = {
    "ps1-location": {
        "reference": "Conforming",
        "response": "Alternative",
        "mean_reference": "Conforming mean",
        "mean_response": "Alternative mean",
    },
    "proc2-volume": {"error_percent": "Error (% of full scale)"},
    "ps11-drift": {
        "zero_drift_percent": "Zero drift (% of range)",
        "upscale_drift_percent": "Upscale drift (% of range)",
    },
    **{test: {"error_percent": "Error (% of span)"} for test in ("ps18-error", "proc6-cga", "proc6-dsa")},
    **{test: {"drift_percent": "Drift (% of span)"} for test in ("ps18-drift", "ps18-spike", "proc6-drift")},
}


def label(key: str) -> str:
    words = key.removesuffix("_percent").replace("_", " ").capitalize()
    return _LABELS.get(key) or (f"{words} (%)" if key.endswith("_percent") else words)


def in_units(words: str, quantity: str, result: Assessment) -> str:
    units = result.units.get(quantity) or (result.units.get("response") if result.test.startswith("ps1-") else None)
    return f"{words} ({units})" if units else words


def with_units(key: str, result: Assessment, *, as_read: bool = False) -> str:
    """`as_read` is for the data as the file has them, before any conversion."""
    words = _IN_TEST.get(result.test, {}).get(key) or label(key)
    if key == "rm" and as_read and result.options.get("rm_in_mg"):
        return f"{words} (mg/dscm)"
    if key in _FIXED_UNITS:
        return f"{words} ({_FIXED_UNITS[key]})"
    return in_units(words, _QUANTITIES[key], result) if key in _QUANTITIES else words
