"""Every number that Procedure 2 sets, named once. It uses those of PS-11's correlation too."""

from typing import Literal

from certification.cems.limits import Limit
from certification.cems.ps11.limits import CorrelationLimits

# The federal text, or a state's adaptation that keeps the in-range criteria and has its own Eq. 2-5.
Text = Literal["federal", "state"]


class Procedure2Limits(CorrelationLimits):
    audit_months_apart = Limit(2, "Procedure 2, 10.3")
    # The three audit points, as percentages of the measurement range
    aca_point_1_to = Limit(20, "Procedure 2, 10.3(2)")
    aca_point_2_from = Limit(40, "Procedure 2, 10.3(2)")
    aca_point_2_to = Limit(60, "Procedure 2, 10.3(2)")
    aca_point_3_from = Limit(70, "Procedure 2, 10.3(2)")
    aca_challenges = Limit(3, "Procedure 2, 10.3(2)")
    sva_measurements = Limit(3, "Procedure 2, 10.3(4)")
    sva_minutes = Limit(20, "Procedure 2, 10.3(4)")
    rra_runs = Limit(3, "Procedure 2, 10.3(6)")
    rra_rejected_runs = Limit(0, "Procedure 2, 10.3(6)")
    rca_runs = Limit(12, "Procedure 2, 10.3(8)")
    consecutive_days = Limit(5, "Procedure 2, 10.4(1)")
    drift_percent = Limit(4, "Procedure 2, 10.4(1)")
    drift_one_day_percent = Limit(8, "Procedure 2, 10.4(1)")
    volume_percent = Limit(10, "Procedure 2, 10.4(2)")
    volume_one_day_percent = Limit(20, "Procedure 2, 10.4(2)")
    aca_percent = Limit(10, "Procedure 2, 10.4(3)")
    aca_standard_percent = Limit(7.5, "Procedure 2, 10.4(3)")
    sva_percent = Limit(5, "Procedure 2, 10.4(4)")
    sva_full_scale_percent = Limit(5, "Procedure 2, 10.4(4)")
    band_percent = Limit(25, "Procedure 2, 10.4(5)")
    rca_in_band_percent = Limit(75, "Procedure 2, 10.4(5)")
    rca_in_range_percent = Limit(9 / 12 * 100, "Procedure 2, 10.4(5)")
    rra_in_band_percent = Limit(2 / 3 * 100, "Procedure 2, 10.4(6)")
    rra_in_range_percent = Limit(2 / 3 * 100, "Procedure 2, 10.4(6)")
    failed_rca_days = Limit(90, "Procedure 2, 10.6(3)")
