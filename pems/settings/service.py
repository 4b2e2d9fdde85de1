"""The [service] table of `unit.toml`. docs/service.md explains it."""

import re
from datetime import timedelta
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from pems.settings.feeds import ModbusDevice, OpcUaServer, Port, url_of
from pems.settings.values import Duration, File, Section, Step, Words

Role = Literal["view", "operate", "send"]
Priority = Literal["high", "medium", "low"]
ROLES: tuple[Role, ...] = get_args(Role)
PRIORITIES: tuple[Priority, ...] = get_args(Priority)


def _matching(pattern: str, remedy: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text) or not text.isprintable():
            raise ValueError(remedy)
        return text

    return AfterValidator(check)


_LISTED = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
_Address = Annotated[str, _matching(r"(?a)[\w.+'=%-]+@[\w.-]+", "give one plain address, like pems@plant.example")]
_Name = Annotated[str, _matching(r"[^\s()]([^()]{0,62}[^\s()])?", "a name has up to 64 characters, and no brackets")]
_Hash = Annotated[str, _matching(r"scrypt\$[0-9a-f]{32}\$[0-9a-f]{64}", "it must be as `pems user` prints it")]


class User(Section):
    """A person, who signs in with a password, or a program, which sends a token. `operate` includes `view`."""

    roles: Annotated[tuple[Role, ...], Field(min_length=1), _LISTED]
    password_hash: _Hash | None = Field(default=None, repr=False)
    token_file: File | None = None

    @model_validator(mode="after")
    def _known_by_something(self) -> Self:
        if not (self.password_hash or self.token_file):
            raise ValueError("a user needs a password_hash, which `pems user` makes, or a token_file")
        return self


class Email(Section):
    """The mail server, and who is told of alarms. With no `port`, the usual one for `security`."""

    host: str
    port: Port | None = None
    security: Literal["starttls", "tls", "none"] = "starttls"
    user: str | None = None
    password_file: File | None = None
    sender: _Address
    to: Annotated[tuple[_Address, ...], Field(min_length=1), _LISTED]
    least_priority: Priority = "medium"

    @model_validator(mode="after")
    def _protected(self) -> Self:
        if self.user and self.security == "none":
            raise ValueError('a password may not cross the network unprotected. Set security to "starttls" or "tls"')
        return self


class ServiceSettings(Section):
    db: File | None = None
    certificates: tuple[File, ...] = ()
    host: str = "127.0.0.1"
    port: Port = 8016
    host_names: Words = ()
    read_token_file: File | None = None
    write_token_file: File | None = None
    users: dict[_Name, User] = Field(default_factory=dict)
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
    webhook_repeats: bool = True
    email: Email | None = None
    opcua: dict[str, OpcUaServer] = Field(default_factory=dict)
    modbus: dict[str, ModbusDevice] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.tls_certificate) != bool(self.tls_key):
            raise ValueError("TLS needs both tls_certificate and tls_key")
        if len({name.casefold() for name in self.users}) < len(self.users):
            raise ValueError("two users' names differ only in their case. Rename one")
        read = [name for peer in self.opcua.values() for name in peer.inputs]
        read += [name for device in self.modbus.values() for name in device.inputs]
        if twice := sorted({name for name in read if read.count(name) > 1}):
            raise ValueError(f"{', '.join(twice)} is read from two places. Keep one")
        return self
