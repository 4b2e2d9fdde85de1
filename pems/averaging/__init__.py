"""Hourly and rolling averages, excess emissions and availability. docs/averages.md gives the readings."""

from pems.averaging.availability import Availability, availability, outages
from pems.averaging.hourly import HOUR_STATUSES, Correction, hourly_averages
from pems.averaging.limits import excess_periods, limits_in_force, rolling_average
from pems.averaging.summary import Averages, summarise

__all__ = [
    "HOUR_STATUSES",
    "Availability",
    "Averages",
    "Correction",
    "availability",
    "excess_periods",
    "hourly_averages",
    "limits_in_force",
    "outages",
    "rolling_average",
    "summarise",
]
