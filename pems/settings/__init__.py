"""The settings of one unit, as `unit.toml` holds them."""

from pems.settings.data import DataSettings as DataSettings
from pems.settings.loading import load_settings as load_settings, updated as updated
from pems.settings.model import Target as Target
from pems.settings.schema import Settings as Settings, Site as Site
