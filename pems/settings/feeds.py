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
    """An OPC UA server that gives inputs or takes results.

    Attributes:
        url: Its address, beginning with `opc.tcp://`.
        security: With "none", a password may cross the network unprotected.
        policy: The security policy.
        certificate: This client's, as PEM or DER.
        private_key: This client's, as PEM or DER. Its password, if any, goes in `PEMS_OPCUA_KEY_PASSWORD`.
        server_certificate: The only one that is accepted.
        user: The name to sign in with.
        password_file: Holds the user's password. Or set `PEMS_OPCUA_PASSWORD`.
        stale_after: How long the heartbeat may stand still, or a server timestamp that was being renewed.
        steady: Inputs that are never judged by their age. Fuels, modes and the column of `[operation] when` never are.
        heartbeat: A node that the control system keeps changing. If it stops, every input is missing.
        history: How far back gaps are filled from the server's history. "0s" turns that off.
        units: Units by the name of an input or output, which overrule its tag's engineering units.
        timeout: How long each request may take.
        inputs: A node id for each input, like `nsu=urn:plant:boiler1;s=Gas` or `ns=2;s=Gas`.
        outputs: A node id for each result that is written.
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
    """A place in a Modbus device.

    Attributes:
        address: Counted from 0, as on the wire: register 40001 is holding address 0.
        table: Where it is read from. Results go only to holding registers.
    """

    address: Port
    table: Literal["holding", "input", "coil", "discrete"] = "holding"


class Register(Address):
    """A value in a Modbus device: the raw number × `scale` + `offset`.

    Attributes:
        type: How the raw number is stored. A coil or a discrete input is 0 or 1, whatever this says.
        word_order: Overrules the device's.
        scale: The raw number is multiplied by it.
        offset: It is then added.
        bad_values: Raw numbers that mean no reading.
        good: A bit or register that is 0 on bad quality.
    """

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
    """A Modbus TCP device that gives inputs or takes results.

    Attributes:
        host: Its name or address.
        port: Its TCP port.
        device_id: Its unit identifier.
        word_order: "big" if the most significant register of a value comes first.
        byte_order: "big" if the most significant byte of a register comes first.
        heartbeat: A register that the device keeps changing. If it stops, every input is missing.
        stale_after: How long the heartbeat may stand still.
        timeout: How long each request may take.
        units: The units of the scaled values, by the name of an input or output, if they are not the model's.
        inputs: A register for each input.
        outputs: A register for each result that is written.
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
