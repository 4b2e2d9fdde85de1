"""Every number that PS-1 sets, named once. Those that it takes from ASTM D 6216 are unchecked."""

from certification.cems.limits import Limit, Limits

_ASTM = "ASTM D 6216, 7.5"


class Ps1Limits(Limits):
    srm_determinations = Limit(15, "PS-1 7.1(2)(i)")
    srm_close_share_percent = Limit(12 / 15 * 100, "PS-1 7.1(2)(i)")
    srm_close_percent = Limit(0.5, "PS-1 7.1(2)(i)")
    srm_percent = Limit(1, "PS-1 7.1(2)(i)")
    scan_percent = Limit(0.25, "PS-1 7.1(2)(ii)")
    primary_filters = Limit(3, "PS-1 7.2(i)")
    slope_from = Limit(0.99, "PS-1 7.2(i)")
    slope_to = Limit(1.01, "PS-1 7.2(i)")
    line_percent = Limit(2, "PS-1 7.2(i)")
    readings = Limit(5, "PS-1 8.1(3)")
    averaging_periods = Limit(2, "PS-1 8.1(3)(iv)")
    averaging_extra_minutes = Limit(1, "PS-1 8.1(3)(iv)")
    test_hours = Limit(168, "PS-1 8.1(4)")
    drift_interval_hours = Limit(24, "PS-1 8.1(4)")
    operating_percent = Limit(50, "PS-1 8.1(4)")
    wavelength_step = Limit(20, "PS-1 12.8")
    error_percent = Limit(3, "PS-1 13.3(2)")
    response_seconds = Limit(10, "PS-1 13.3(3)")
    averaging_percent = Limit(2, "PS-1 13.3(4)")
    drift_percent = Limit(2, "PS-1 13.3(6)")
    wavelength_from = Limit(500, "ASTM D 6216", unchecked=True)
    wavelength_to = Limit(600, "ASTM D 6216", unchecked=True)
    # Attenuators, in percent opacity at the outlet: for a standard of 20 % or more, and ("strict") for one under it
    strict_standard_under = Limit(20, _ASTM, unchecked=True)
    low_from = Limit(10, _ASTM, unchecked=True)
    low_to = Limit(20, _ASTM, unchecked=True)
    mid_from = Limit(20, _ASTM, unchecked=True)
    mid_to = Limit(30, _ASTM, unchecked=True)
    high_from = Limit(30, _ASTM, unchecked=True)
    high_to = Limit(60, _ASTM, unchecked=True)
    strict_low_from = Limit(5, _ASTM, unchecked=True)
    strict_low_to = Limit(10, _ASTM, unchecked=True)
    strict_mid_from = Limit(10, _ASTM, unchecked=True)
    strict_mid_to = Limit(20, _ASTM, unchecked=True)
    strict_high_from = Limit(20, _ASTM, unchecked=True)
    strict_high_to = Limit(40, _ASTM, unchecked=True)
