"""Every number that PS-11 sets, named once."""

from certification.cems.limits import Limit, Limits


class CorrelationLimits(Limits):
    """Procedure 2 uses these too."""

    runs = Limit(15, "PS-11 8.6")
    rejected_runs = Limit(5, "PS-11 8.6")
    # The three levels, as percentages of the highest PM concentration
    level_runs = Limit(3, "PS-11 8.6")
    level_1_to = Limit(50, "PS-11 8.6")
    level_2_from = Limit(25, "PS-11 8.6")
    level_2_to = Limit(75, "PS-11 8.6")
    level_3_from = Limit(50, "PS-11 8.6")
    maximum_beyond_percent = Limit(125, "PS-11 12.4(3)")
    correlation = Limit(0.85, "PS-11 13.2(1)")
    low_emitting_correlation = Limit(0.75, "PS-11 13.2(1)")
    low_emitting_percent = Limit(50, "PS-11 13.2(1)")
    confidence_percent = Limit(10, "PS-11 13.2(2)")
    tolerance_percent = Limit(25, "PS-11 13.2(3)")
    # The daily check values, as percentages of the response range
    zero_value_to = Limit(20, "Procedure 2, 7.1")
    upscale_value_from = Limit(50, "Procedure 2, 7.2")
    upscale_value_to = Limit(100, "Procedure 2, 7.2")


class Ps11Limits(CorrelationLimits):
    drift_days = Limit(7, "PS-11 8.5")
    drift_percent = Limit(2, "PS-11 13.1")
