"""The settings of one unit, as `unit.toml` holds them."""

from pems.settings.data import DataSettings
from pems.settings.loading import load_settings, updated
from pems.settings.model import Target
from pems.settings.schema import Settings, Site

__all__ = ["DataSettings", "Settings", "Site", "Target", "load_settings", "updated"]
