"""What each tag is. Nothing else in the toolkit guesses that from a name."""

from pems.roles.recognition import Roles as Roles, roles_of as roles_of, with_roles as with_roles
from pems.roles.weather import Gauge as Gauge, weather_gauge as weather_gauge
