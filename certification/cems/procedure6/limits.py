"""Every number that Procedure 6 sets, named once. It uses those of PS-18 too."""

from certification.cems.limits import Limit
from certification.cems.ps18.limits import Ps18Limits


class Procedure6Limits(Ps18Limits):
    drift_multiple = Limit(2, "Procedure 6, 4.1.4")
    above_span_percent = Limit(150, "Procedure 6, 4.1.5.1")
    above_span_hours = Limit(2, "Procedure 6, 4.1.5.1")
    check_within_hours = Limit(24, "Procedure 6, 4.1.5.1.1")
    # The above-span gas, as a percentage of the highest hourly concentration
    check_gas_from = Limit(75, "Procedure 6, 4.1.5.1.1")
    check_gas_to = Limit(125, "Procedure 6, 4.1.5.1.1")
    check_percent = Limit(20, "Procedure 6, 4.1.5.2")
    audit_months_apart = Limit(2, "Procedure 6, 5.2")
    sensor_quarters = Limit(4, "Procedure 6, 5.1")
    rata_quarters = Limit(4, "Procedure 6, 5.2.1")
    low_rata_percent = Limit(20, "Procedure 6, 5.2.1")
    low_rata_quarters = Limit(3, "Procedure 6, 5.2.1")
    raa_runs = Limit(3, "Procedure 6, 5.2.2")
    audit_injections = Limit(3, "Procedure 6, 5.2.3.1")
    cga_percent = Limit(5, "Procedure 6, 5.3.4.2")
    raa_percent = Limit(20, "Procedure 6, 5.3.4.3")
    raa_alternative_percent = Limit(15, "Procedure 6, 5.3.4.3")
    dsa_percent = Limit(5, "Procedure 6, 5.3.4.4")
    dsa_standard_percent = Limit(20, "Procedure 6, 5.3.4.4")
    reduced_emissions_percent = Limit(75, "Procedure 6, 5.5.1")
    reduced_after_quarters = Limit(8, "Procedure 6, 5.5.1")
    reduced_after_ratas = Limit(2, "Procedure 6, 5.5.1")
    reduced_rata_quarters = Limit(8, "Procedure 6, 5.5.2")
