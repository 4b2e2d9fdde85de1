"""The settings of one unit, as `unit.toml` holds them."""

from pems.settings.loading import load_settings, updated
from pems.settings.schema import DataSettings, Settings, Site, Target

__all__ = ["DataSettings", "Settings", "Site", "Target", "load_settings", "updated"]
