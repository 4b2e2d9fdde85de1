"""The [service.opcua] and [service.modbus] tables of `unit.toml`."""

from datetime import timedelta
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from pems.settings.values import Duration, File, Section, Step, Words

Port = Annotated[int, Field(ge=0, le=65535)]


def url_of(*schemes: str) -> AfterValidator:
    def check(url: str) -> str:
        # The message leaves the address out, since it may hold a secret.
        parts = urlsplit(url)
        if parts.scheme not in schemes or not parts.hostname:
            raise ValueError(f"it must begin with {' or '.join(f'{scheme}://' for scheme in schemes)} and a host")
        if parts.username or parts.password:
            raise ValueError("it may not hold a user name or password; docs/service.md says where secrets go")
        return url

    return AfterValidator(check)


class OpcUaServer(Section):
    """`inputs` and `outputs` give a node id for each name. `steady` inputs may rightly stay unchanged for long.

    `heartbeat` is a node that the control system keeps changing. `units` overrule a tag's own engineering units.
    `history` is how far back gaps are filled from the server's history.
    """

    url: Annotated[str, url_of("opc.tcp")]
    security: Literal["sign_and_encrypt", "sign", "none"] = "sign_and_encrypt"
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "Basic256Sha256"
    certificate: File | None = None
    private_key: File | None = None
    server_certificate: File | None = None
    user: str | None = None
    password_file: File | None = None
    stale_after: Step = timedelta(minutes=10)
    steady: Words = ()
    heartbeat: str | None = None
    history: Duration = timedelta(days=7)
    units: dict[str, str] = Field(default_factory=dict)
    timeout: Step = timedelta(seconds=5)
    inputs: dict[str, str] = Field(default_factory=dict)
    outputs: dict[str, str] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _secured(self) -> Self:
        lacking = [key for key in ("certificate", "private_key", "server_certificate") if not getattr(self, key)]
        if self.security != "none" and lacking:
            raise ValueError(f'a secure connection needs {", ".join(lacking)}. Add them, or state security = "none"')
        return self


class Address(Section):
    """A place in a Modbus device, counted from 0 as on the wire."""

    address: Port
    table: Literal["holding", "input", "coil", "discrete"] = "holding"


class Register(Address):
    """The value is the raw number × `scale` + `offset`. `good` is a bit or register that is 0 on bad quality."""

    type: Literal["int16", "uint16", "int32", "uint32", "float32", "float64"] = "float32"
    word_order: Literal["big", "little"] | None = None
    scale: float = 1.0
    offset: float = 0.0
    bad_values: tuple[float, ...] = ()
    good: Address | None = None

    @model_validator(mode="after")
    def _scaled(self) -> Self:
        if not self.scale:
            raise ValueError("scale may not be 0")
        return self


class ModbusDevice(Section):
    """`heartbeat` is a register that the device keeps changing; if it stops, every value is stale.

    `units` are those of the scaled values, by name, where they are not the model's.
    """

    host: str
    port: Port = 502
    device_id: Annotated[int, Field(ge=0, le=255)] = 1
    word_order: Literal["big", "little"] = "big"
    byte_order: Literal["big", "little"] = "big"
    heartbeat: Address | None = None
    stale_after: Step = timedelta(minutes=10)
    timeout: Step = timedelta(seconds=5)
    units: dict[str, str] = Field(default_factory=dict)
    inputs: dict[str, Register] = Field(default_factory=dict)
    outputs: dict[str, Register] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _writable(self) -> Self:
        if others := [name for name, register in self.outputs.items() if register.table != "holding"]:
            raise ValueError(f"results are written to holding registers, which {', '.join(others)} is not")
        return self
