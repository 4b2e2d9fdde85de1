"""Every number that Procedure 2 sets, named once. It uses those of PS-11's correlation too."""

from typing import Literal

from certification.cems.limits import Limit
from certification.cems.ps11.limits import CorrelationLimits

# The federal text, or a state's adaptation that keeps the in-range criteria and has its own Eq. 2-5.
Text = Literal["federal", "state"]


class Procedure2Limits(CorrelationLimits):
    audit_months_apart = Limit(2, "Procedure 2, 10.3", "Months between quarterly audits")
    aca_point_1_to = Limit(20, "Procedure 2, 10.3(2)", "Top of audit point 1 (% of range)")
    aca_point_2_from = Limit(40, "Procedure 2, 10.3(2)", "Bottom of audit point 2 (% of range)")
    aca_point_2_to = Limit(60, "Procedure 2, 10.3(2)", "Top of audit point 2 (% of range)")
    aca_point_3_from = Limit(70, "Procedure 2, 10.3(2)", "Bottom of audit point 3 (% of range)")
    aca_challenges = Limit(3, "Procedure 2, 10.3(2)", "Challenges at each audit point")
    sva_measurements = Limit(3, "Procedure 2, 10.3(4)", "Measurements in an SVA")
    sva_minutes = Limit(20, "Procedure 2, 10.3(4)", "Shortest SVA period (minutes)")
    rra_runs = Limit(3, "Procedure 2, 10.3(6)", "Runs in an RRA")
    rra_rejected_runs = Limit(0, "Procedure 2, 10.3(6)", "Most runs rejected in an RRA")
    rca_runs = Limit(12, "Procedure 2, 10.3(8)", "Runs in an RCA")
    consecutive_days = Limit(5, "Procedure 2, 10.4(1)", "Consecutive days that put the monitor out of control")
    drift_percent = Limit(4, "Procedure 2, 10.4(1)", "Drift on consecutive days (%)")
    drift_one_day_percent = Limit(8, "Procedure 2, 10.4(1)", "Drift on any one day (%)")
    volume_percent = Limit(10, "Procedure 2, 10.4(2)", "Volume error on consecutive days (% of full scale)")
    volume_one_day_percent = Limit(20, "Procedure 2, 10.4(2)", "Volume error on any one day (% of full scale)")
    aca_percent = Limit(10, "Procedure 2, 10.4(3)", "ACA error (% of the audit value)")
    aca_standard_percent = Limit(7.5, "Procedure 2, 10.4(3)", "ACA error (% of the emission limit)")
    sva_percent = Limit(5, "Procedure 2, 10.4(4)", "SVA error (% of the audit value)")
    sva_full_scale_percent = Limit(5, "Procedure 2, 10.4(4)", "SVA error (% of full scale)")
    band_percent = Limit(25, "Procedure 2, 10.4(5)", "Half width of the band (% of the emission limit)")
    rca_in_band_percent = Limit(75, "Procedure 2, 10.4(5)", "RCA runs within the band (%)")
    rca_in_range_percent = Limit(
        9 / 12 * 100, "Procedure 2, 10.4(5)", "RCA responses within the correlation's range (%)"
    )
    rra_in_band_percent = Limit(2 / 3 * 100, "Procedure 2, 10.4(6)", "RRA runs within the band (%)")
    rra_in_range_percent = Limit(
        2 / 3 * 100, "Procedure 2, 10.4(6)", "RRA responses within the correlation's range (%)"
    )
    failed_rca_days = Limit(90, "Procedure 2, 10.6(3)", "Days to resolve a failed RCA")
