"""An OPC UA client: reading inputs with their quality and age, and writing results."""

import asyncio
import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies
from asyncua.crypto.uacrypto import CertProperties
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.uaerrors import UaError, UaStatusCodeError
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from pems.base.errors import InputError, Problems
from pems.base.files import read_bytes
from pems.runtime.access import secret
from pems.runtime.feeds.peers import Bad, Reading, Result, WriteRefused
from pems.settings.feeds import OpcUaServer

_MODES = {"sign": ua.MessageSecurityMode.Sign, "sign_and_encrypt": ua.MessageSecurityMode.SignAndEncrypt}
_FLOATS = (ua.VariantType.Float, ua.VariantType.Double)
_SERVER_TIME = ua.NodeId.from_string("i=2258")


class OpcUaPeer:
    """`steady` inputs are stale only when all the others are."""

    def __init__(self, name: str, settings: OpcUaServer, steady: set[str]) -> None:
        self.name, self.settings, self._steady = name, settings, steady | set(settings.steady)
        self._client: Client | None = None
        self._types: dict[str, ua.VariantType] = {}
        problems = Problems()
        self._inputs, self._outputs = (_nodes(name, nodes, problems) for nodes in (settings.inputs, settings.outputs))
        with problems.gathering():
            self._password = secret(settings.password_file, "PEMS_OPCUA_PASSWORD")
            if settings.user and not self._password:
                problems.add(f"service.opcua.{name} has a user: set PEMS_OPCUA_PASSWORD, or name a password_file.")
        if (
            settings.security != "none"
            and settings.certificate
            and settings.private_key
            and settings.server_certificate
        ):
            with problems.gathering():
                self._own, self._server = _certificate(settings.certificate), _certificate(settings.server_certificate)
                self._key = _private_key(settings.private_key)
        problems.raise_any()

    async def connect(self) -> None:
        settings = self.settings
        client = self._client = Client(settings.url, settings.timeout.total_seconds(), watchdog_intervall=30)
        client.name = client.description = "pems-toolkit"
        if settings.security != "none":
            # A server accepts a client only under the URI in its certificate.
            with suppress(x509.ExtensionNotFound, IndexError):
                names = self._own.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
                client.application_uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
            own, server = (c.public_bytes(serialization.Encoding.DER) for c in (self._own, self._server))
            await client.set_security(
                getattr(security_policies, f"SecurityPolicy{settings.policy}"),
                CertProperties(own, "der"),
                CertProperties(self._key, "der"),
                server_certificate=CertProperties(server, "der"),
                mode=_MODES[settings.security],
            )
        if settings.user and self._password:
            client.set_user(settings.user)
            client.set_password(self._password)
        await client.connect()
        self._types = {}

    async def close(self) -> None:
        if client := self._client:
            self._client = None
            with suppress(Exception):
                await asyncio.wait_for(client.disconnect(), 1)
            with suppress(Exception):
                client.disconnect_socket()

    async def read(self) -> dict[str, Reading]:
        assert self._client
        nodes = [_SERVER_TIME, *self._inputs.values()]
        asked = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Both)
        asked.NodesToRead = [ua.ReadValueId(NodeId=node, AttributeId=AttributeIds.Value) for node in nodes]
        server_time, *answers = await self._client.uaclient.read(asked)
        # Ages go by the server's clock, which need not agree with ours.
        now = server_time.Value.Value if server_time.Value else None
        now = now if isinstance(now, datetime) else datetime.now(UTC)
        values = dict(zip(self._inputs, answers, strict=True))
        stale = {name for name, value in values.items() if self._is_stale(value, now)}
        if set(values) - self._steady - stale:
            stale -= self._steady
        elif set(values) <= self._steady:
            stale.clear()
        return {name: _reading(value, name in stale) for name, value in values.items()}

    def _is_stale(self, value: ua.DataValue, now: datetime) -> bool:
        stamp = value.SourceTimestamp or value.ServerTimestamp
        return bool(stamp and now.replace(tzinfo=UTC) - stamp.replace(tzinfo=UTC) > self.settings.stale_after)

    async def write(self, results: Mapping[str, Result]) -> None:
        assert self._client
        refused = []
        for name, result in results.items():
            node = self._client.get_node(self._outputs[name])
            try:
                if name not in self._types:
                    self._types[name] = await node.read_data_type_as_variant_type()
                if (variant := _variant(result, self._types[name])) is not None:
                    await node.write_attribute(AttributeIds.Value, ua.DataValue(variant))
            except UaStatusCodeError as error:
                refused.append(f"{name} ({type(error).__name__})")
        if refused:
            raise WriteRefused(", ".join(refused))


def _reading(value: ua.DataValue, stale: bool) -> Reading:
    if value.StatusCode and not value.StatusCode.is_good():
        return Bad(value.StatusCode.name)
    if stale:
        return Bad("stale")
    content = value.Value.Value if value.Value else None
    if value.Value and value.Value.VariantType == ua.VariantType.Float and isinstance(content, float):
        return float(str(np.float32(content)))
    if isinstance(content, int | float):
        return float(content)
    return content if isinstance(content, str) else Bad("neither a number nor text")


def _variant(result: Result, kind: ua.VariantType) -> ua.Variant | None:
    if kind == ua.VariantType.String:
        return ua.Variant(result.word or ("" if result.number is None else f"{result.number:.12g}"), kind)
    if kind in _FLOATS:
        return ua.Variant(math.nan if result.number is None else float(result.number), kind)
    return None if result.number is None else ua.Variant(round(result.number), kind)


def _nodes(server: str, texts: Mapping[str, str], problems: Problems) -> dict[str, ua.NodeId]:
    nodes = {}
    for name, text in texts.items():
        try:
            nodes[name] = ua.NodeId.from_string(text)
        except UaError:
            problems.add(f"service.opcua.{server}: {text!r}, for {name}, is not a node id. Write it like ns=2;s=Gas.")
    return nodes


def _certificate(path: Path) -> x509.Certificate:
    content = read_bytes(path, 2**20)
    try:
        return (x509.load_pem_x509_certificate if b"-----" in content else x509.load_der_x509_certificate)(content)
    except ValueError:
        raise InputError(f"{path} is not an X.509 certificate. Give one as PEM or DER.") from None


def _private_key(path: Path) -> bytes:
    content, password = read_bytes(path, 2**20), secret(None, "PEMS_OPCUA_KEY_PASSWORD")
    load = serialization.load_pem_private_key if b"-----" in content else serialization.load_der_private_key
    try:
        key = load(content, password.encode() if password else None)
    except (ValueError, TypeError):
        raise InputError(
            f"{path} cannot be read as a private key. Give PEM or DER; set PEMS_OPCUA_KEY_PASSWORD only if it has one."
        ) from None
    return key.private_bytes(
        serialization.Encoding.DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
