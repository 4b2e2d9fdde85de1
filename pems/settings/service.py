"""The [service] table of `unit.toml`. docs/service.md explains it."""

from datetime import timedelta
from typing import Annotated, Self

from pydantic import Field, model_validator

from pems.settings.feeds import ModbusDevice, OpcUaServer, Port, url_of
from pems.settings.values import Duration, File, Section, Step, Words


class ServiceSettings(Section):
    db: File | None = None
    certificates: tuple[File, ...] = ()
    host: str = "127.0.0.1"
    port: Port = 8016
    host_names: Words = ()
    read_token_file: File | None = None
    write_token_file: File | None = None
    tls_certificate: File | None = None
    tls_key: File | None = None
    interval: Step | None = None
    most_ahead: Duration = timedelta(days=1)
    close_after: Duration = timedelta(minutes=1)
    silent_after: Step | None = None
    clear_after: Duration = timedelta(minutes=5)
    least_free_mb: Annotated[int, Field(ge=0)] = 200
    webhook: Annotated[str, url_of("http", "https")] | None = Field(default=None, repr=False)
    webhook_token_file: File | None = None
    opcua: dict[str, OpcUaServer] = Field(default_factory=dict)
    modbus: dict[str, ModbusDevice] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.tls_certificate) != bool(self.tls_key):
            raise ValueError("TLS needs both tls_certificate and tls_key")
        read = [name for peer in self.opcua.values() for name in peer.inputs]
        read += [name for device in self.modbus.values() for name in device.inputs]
        if twice := sorted({name for name in read if read.count(name) > 1}):
            raise ValueError(f"{', '.join(twice)} is read from two places. Keep one")
        return self
