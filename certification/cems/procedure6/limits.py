"""Every number that Procedure 6 sets, named once. It uses those of PS-18 too."""

from certification.cems.limits import Limit
from certification.cems.ps18.limits import Ps18Limits


class Procedure6Limits(Ps18Limits):
    drift_multiple = Limit(2, "Procedure 6, 4.1.4", "Daily drift (times the limit of PS-18)")
    above_span_percent = Limit(150, "Procedure 6, 4.1.5.1", "Concentration that calls for a check (% of span)")
    above_span_hours = Limit(2, "Procedure 6, 4.1.5.1", "Consecutive hours that call for a check")
    check_within_hours = Limit(24, "Procedure 6, 4.1.5.1.1", "Hours between the period and its check")
    check_gas_from = Limit(75, "Procedure 6, 4.1.5.1.1", "Weakest check gas (% of the highest hour)")
    check_gas_to = Limit(125, "Procedure 6, 4.1.5.1.1", "Strongest check gas (% of the highest hour)")
    check_percent = Limit(20, "Procedure 6, 4.1.5.2", "Error of the above-span check (% of the gas)")
    audit_months_apart = Limit(2, "Procedure 6, 5.2", "Months between quarterly audits")
    sensor_quarters = Limit(4, "Procedure 6, 5.1", "Quarters between temperature and pressure audits")
    rata_quarters = Limit(4, "Procedure 6, 5.2.1", "Quarters between RATAs")
    low_rata_percent = Limit(20, "Procedure 6, 5.2.1", "Mean RM value that calls for a gas audit (% of the limit)")
    low_rata_quarters = Limit(3, "Procedure 6, 5.2.1", "Quarters in which that gas audit is due")
    raa_runs = Limit(3, "Procedure 6, 5.2.2", "Runs in an RAA")
    audit_injections = Limit(3, "Procedure 6, 5.2.3.1", "Injections of each audit gas")
    cga_percent = Limit(5, "Procedure 6, 5.3.4.2", "CGA error (% of span)")
    raa_percent = Limit(20, "Procedure 6, 5.3.4.3", "RAA error (% of the mean RM value)")
    raa_alternative_percent = Limit(15, "Procedure 6, 5.3.4.3", "RAA error (% of the emission limit)")
    dsa_percent = Limit(5, "Procedure 6, 5.3.4.4", "DSA error (% of span)")
    dsa_standard_percent = Limit(20, "Procedure 6, 5.3.4.4", "DSA error (% of the emission limit)")
    reduced_emissions_percent = Limit(75, "Procedure 6, 5.5.1", "Highest emissions for fewer RATAs (% of the limit)")
    reduced_after_quarters = Limit(8, "Procedure 6, 5.5.1", "Qualifying quarters before fewer RATAs")
    reduced_after_ratas = Limit(2, "Procedure 6, 5.5.1", "RATAs in the qualifying quarters")
    reduced_rata_quarters = Limit(8, "Procedure 6, 5.5.2", "Quarters between RATAs, once reduced")
