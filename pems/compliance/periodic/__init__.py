"""The excess emissions and monitoring system performance report of 40 CFR 60.7(c) and (d)."""

from pems.compliance.periodic.report import periodic_report as periodic_report
