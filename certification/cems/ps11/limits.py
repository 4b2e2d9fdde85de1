"""Every number that PS-11 sets, named once."""

from certification.cems.limits import Limit, Limits


class CorrelationLimits(Limits):
    """Procedure 2 uses these too."""

    runs = Limit(15, "PS-11 8.6", "Least number of runs used")
    rejected_runs = Limit(5, "PS-11 8.6", "Most runs rejected")
    level_runs = Limit(3, "PS-11 8.6", "Least number of runs at each level")
    level_1_to = Limit(50, "PS-11 8.6", "Top of level 1 (% of the highest PM)")
    level_2_from = Limit(25, "PS-11 8.6", "Bottom of level 2 (% of the highest PM)")
    level_2_to = Limit(75, "PS-11 8.6", "Top of level 2 (% of the highest PM)")
    level_3_from = Limit(50, "PS-11 8.6", "Bottom of level 3 (% of the highest PM)")
    maximum_beyond_percent = Limit(125, "PS-11 12.4(3)", "Least response at a polynomial's maximum (% of the highest)")
    correlation = Limit(0.85, "PS-11 13.2(1)", "Least correlation coefficient")
    low_emitting_correlation = Limit(0.75, "PS-11 13.2(1)", "Least correlation coefficient, low-emitting source")
    low_emitting_percent = Limit(50, "PS-11 13.2(1)", "Most that a low-emitting source emits (% of the limit)")
    confidence_percent = Limit(10, "PS-11 13.2(2)", "Confidence half range (% of the emission limit)")
    tolerance_percent = Limit(25, "PS-11 13.2(3)", "Tolerance half range (% of the emission limit)")
    zero_value_to = Limit(20, "Procedure 2, 7.1", "Highest zero check value (% of range)")
    upscale_value_from = Limit(50, "Procedure 2, 7.2", "Lowest upscale check value (% of range)")
    upscale_value_to = Limit(100, "Procedure 2, 7.2", "Highest upscale check value (% of range)")
    standard_multiple = Limit(100, "PS-11 13.2", "Greatest emission limit (times the highest PM)", ours=True)


class Ps11Limits(CorrelationLimits):
    drift_days = Limit(7, "PS-11 8.5", "Days of the drift test")
    drift_percent = Limit(2, "PS-11 13.1", "Drift (% of range)")
    drift_hours_apart = Limit(16, "PS-11 8.5", "Fewest hours between daily checks", ours=True)
