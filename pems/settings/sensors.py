"""The [sensors] table of `unit.toml`."""

from pems.settings.values import Section


class SensorSettings(Section):
    pass
