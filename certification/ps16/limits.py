"""Every number that PS-16 sets, named once, for each edition. A site may override any of them."""

from dataclasses import dataclass, fields, replace


@dataclass(frozen=True)
class Limits:
    """The 2023 values. None means that the rule states no such limit."""

    # 8.2.1: levels, as a percentage of the key parameter's maximum
    low_level_percent: float = 50
    high_level_percent: float = 80
    # 8.2.2, 8.2.3, 8.2.6, 9.3, 9.4: runs
    excess_runs: float = 3
    compliance_runs: float = 9
    rata_runs: float = 9
    raa_runs: float = 3
    rejected_runs: float = 3
    run_minutes: float = 21
    grab_minutes: float = 3
    raa_run_minutes: float = 30
    # 12.1: under this share of the emission standard, the standard is the RA's denominator
    standard_denominator_percent: float = 50
    # 13.1: relative accuracy, by mean PEMS value
    ra_high_percent: float = 10
    ra_mid_percent: float = 20
    ra_high_ppm: float = 100
    ra_low_ppm: float = 10
    ra_difference_ppm: float = 2
    ra_high_lb: float = 0.2
    ra_low_lb: float = 0.02
    ra_difference_lb: float | None = 0.01
    ra_diluent_percent: float = 10
    ra_diluent_difference: float = 1
    # 12.3: where statistical tests are waived
    waiver_ppm: float = 10
    waiver_standard_percent: float = 5
    waiver_diluent_span_percent: float = 3
    # 12.3.2: the least RM standard deviation used in the F-test, and that test's limit
    floor_ppm: float = 5
    floor_span_percent: float = 3
    f_critical: float | None = None
    # 12.3.3, 13.4: correlation
    correlation: float = 0.8
    signal_to_noise: float = 4
    # 9.3, 13.5: relative accuracy audit, by mean RM value
    raa_high_percent: float = 10
    raa_mid_percent: float = 20
    raa_high_ppm: float = 100
    raa_low_ppm: float = 20
    raa_difference_ppm: float = 2
    raa_high_lb: float = 0.2
    raa_low_lb: float = 0.04
    raa_difference_lb: float = 0.01
    raa_diluent_difference: float = 1
    # A permit's own criteria. They replace the tiers above; with both, meeting either passes.
    ra_percent: float | None = None
    ra_difference: float | None = None
    raa_percent: float | None = None
    raa_difference: float | None = None


EDITIONS = {2009: replace(Limits(), ra_low_lb=0.05, ra_difference_lb=None, raa_percent=10), 2023: Limits()}
LIMIT_NAMES = tuple(field.name for field in fields(Limits))
RAA_TIERS = tuple(
    name
    for name in LIMIT_NAMES
    if name.startswith(("raa_high", "raa_mid", "raa_low", "raa_difference_", "raa_diluent"))
)
