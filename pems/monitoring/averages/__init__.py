"""Hourly and rolling averages, excess emissions and availability. docs/averages.md gives the readings."""

from pems.monitoring.averages.availability import (
    Availability as Availability,
    availability as availability,
    outages as outages,
)
from pems.monitoring.averages.hourly import (
    HOUR_STATUSES as HOUR_STATUSES,
    Correction as Correction,
    hourly_averages as hourly_averages,
)
from pems.monitoring.averages.limits import Permit as Permit, limits_in_force as limits_in_force
from pems.monitoring.averages.summary import Averages as Averages, summarise as summarise
from pems.monitoring.averages.windows import rolling_average as rolling_average
