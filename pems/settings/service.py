"""The [service] and [limits] tables of `unit.toml`."""

from pems.settings.values import Section


class ServiceSettings(Section):
    pass


class EmissionLimit(Section):
    pass
