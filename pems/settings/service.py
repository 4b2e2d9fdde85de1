"""The [service] table of `unit.toml`. docs/service.md explains it."""

from datetime import timedelta
from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from pems.settings.feeds import ModbusDevice, OpcUaServer, Port, url_of
from pems.settings.values import Duration, File, Section, Step, Words, matching

Role = Literal["view", "operate", "send"]
Priority = Literal["high", "medium", "low"]
ROLES: tuple[Role, ...] = get_args(Role)
PRIORITIES: tuple[Priority, ...] = get_args(Priority)
_LISTED = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
_Address = Annotated[str, matching(r"(?a)[\w.+'=%-]+@[\w.-]+", "give one plain address, like pems@plant.example")]
_Name = Annotated[str, matching(r"[^\s()]([^()]{0,62}[^\s()])?", "a name has up to 64 characters, and no brackets")]
_Hash = Annotated[str, matching(r"scrypt\$[0-9a-f]{32}\$[0-9a-f]{64}", "it must be as `pems user` prints it")]


class User(Section):
    """A person, who signs in with a password, or a program, which sends a token.

    Attributes:
        roles: `view` reads, `operate` also acknowledges and makes entries, and `send` posts samples.
        password_hash: As `pems user` prints it.
        token_file: Holds the user's own token, of 16 characters or more.
    """

    roles: Annotated[tuple[Role, ...], Field(min_length=1), _LISTED]
    password_hash: _Hash | None = Field(default=None, repr=False)
    token_file: File | None = None

    @model_validator(mode="after")
    def _known_by_something(self) -> Self:
        if not (self.password_hash or self.token_file):
            raise ValueError("a user needs a password_hash, which `pems user` makes, or a token_file")
        return self


class Email(Section):
    """The mail server, and who is told of alarms.

    Attributes:
        host: The SMTP server. Its certificate must be one that this computer trusts.
        port: Left out, it is 587 for "starttls", 465 for "tls" and 25 for "none".
        security: How the connection is protected. "none" allows no login.
        user: The login, if the server needs one.
        password_file: Holds its password. Or set `PEMS_SMTP_PASSWORD`.
        sender: The address that the messages come from.
        to: The addresses that they go to.
        least_priority: Alarms below this are not mailed.
    """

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
    """How `pems serve` runs. A change to `certificates` or `users` is taken at once, and any other at the next start.

    Attributes:
        db: The plant database. Left out, it is plant.db.
        model: The model file, if `pems serve` is given the settings in its place. Left out, it has their name.
        name: The unit's name in addresses, where one service runs several. Left out, it is the folder's.
        certificates: The model's certificates, besides any given with `--certificate`.
        host: The address to listen on. Any but loopback needs tokens or users.
        port: With 0, any free port.
        host_names: The names to answer to besides localhost, as behind a proxy. They need tokens or users.
        read_token_file: Holds the read token, of 16 characters or more. Or set `PEMS_READ_TOKEN`.
        write_token_file: Holds the write token. Or set `PEMS_WRITE_TOKEN`.
        users: The named users.
        tls_certificate: A PEM file. With it and `tls_key`, the service answers only HTTPS.
        tls_key: A PEM file, without a password.
        interval: The step between samples. Left out, it is a minute when polling, and else the model's.
        most_ahead: How far in the future a sample's time may lie.
        close_after: How long the sender must be quiet before the last day with samples is evaluated.
        silent_after: How long without a sample raises an alarm and fails `/healthz`. Left out, it is three intervals
            and at least five minutes. Raise it for a sender that sends batches less often.
        clear_after: How long a bad status, or a forecast over a limit, must be absent for its alarm to end.
        least_free_mb: The free space on the database's disk under which an alarm is raised.
        webhook: The address to which each change of an alarm is posted.
        webhook_token_file: Holds a bearer token for the webhook. Or set `PEMS_WEBHOOK_TOKEN`.
        webhook_repeats: False spares the webhook an alarm that begins within an hour of its group's last.
        email: The mail server, and who is told of alarms.
        opcua: The OPC UA servers to read and write, by a name of your choice.
        modbus: The Modbus devices, likewise.
    """

    db: File | None = None
    model: File | None = None
    name: Annotated[str, matching(r"(?a)[\w-]{1,64}", "use up to 64 letters, digits, - and _")] | None = None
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
