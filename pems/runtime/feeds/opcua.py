"""An OPC UA client: reading inputs with their quality and age, and writing results."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies
from asyncua.crypto.uacrypto import CertProperties
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaStatusCodeError
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from pems.base.clock import MICROSECOND
from pems.base.errors import InputError, Problems
from pems.base.files import read_bytes
from pems.plant_db.times import DAY, SECOND, host_clock, utc
from pems.reading.units import is_known
from pems.runtime.access import secret
from pems.runtime.feeds.opcua_nodes import Node, parsed_nodes, pinned
from pems.runtime.feeds.peers import Bad, Heartbeat, Reading, Result, Stored, WriteRefused, plain_text
from pems.settings.feeds import OpcUaServer

_MODES = {"sign": ua.MessageSecurityMode.Sign, "sign_and_encrypt": ua.MessageSecurityMode.SignAndEncrypt}
_FLOATS = (ua.VariantType.Float, ua.VariantType.Double)
_SERVER_TIME, _NAMESPACES, _MAX_NODES_PER_READ = (ua.NodeId.from_string(f"i={n}") for n in (2258, 2255, 11705))
_UNSUPPORTED = (StatusCodes.BadServiceUnsupported, StatusCodes.BadNotImplemented, StatusCodes.BadNotSupported)
_DENIED = (*_UNSUPPORTED, StatusCodes.BadUserAccessDenied)
_NO_SUCH_PROPERTY = (
    *_DENIED,
    StatusCodes.BadNoMatch,
    StatusCodes.BadNodeIdUnknown,
    StatusCodes.BadNodeIdInvalid,
    StatusCodes.BadNotFound,
)
_NO_HISTORY = (
    *_NO_SUCH_PROPERTY,
    StatusCodes.BadHistoryOperationUnsupported,
    StatusCodes.BadHistoryOperationInvalid,
    StatusCodes.BadNotReadable,
    StatusCodes.BadNoData,
)
_SERVER_STATE = ua.NodeId.from_string("i=2259")
# These are Good, but say that the value was put in or held, and so is no measurement (PS-16 6.1.8).
_NOT_MEASURED = {StatusCodes.GoodLocalOverride: "overridden by hand", StatusCodes.GoodClamped: "clamped"}
_LIMITED = {0x100: "at its low limit", 0x200: "at its high limit", 0x300: "held constant"}
_SMALL = {ua.VariantType.Boolean: 2, ua.VariantType.Byte: 100, ua.VariantType.SByte: 100}
_MOST_NODES, _MOST_PAGES = 1000, 1000
_DESCRIBE_SECONDS = 600
_UNCHANGED, _LEAST_RENEWALS = ("Value", "StatusCode", "SourceTimestamp"), 3
_LEAST_SKEW, _MOST_SKEW, _LONGEST_STEADY = 2 * SECOND, 300 * SECOND, 366 * DAY


class OpcUaPeer:
    """`steady` inputs are never judged by their age."""

    def __init__(self, name: str, settings: OpcUaServer, steady: set[str]) -> None:
        self.name, self.settings, self._steady = name, settings, steady | set(settings.steady)
        self._client: Client | None = None
        self._types: dict[str, ua.VariantType] = {}
        self.units: dict[str, str] = {}
        self.namespaces: dict[int, str] = {}
        self._uris: list[str] = []
        self._most_nodes, self._described, self._ahead = _MOST_NODES, -math.inf, 0
        self._last: dict[str, ua.DataValue] = {}
        self._renewals: Counter[str] = Counter()
        problems, self._heartbeat = Problems(), Heartbeat()
        beat = {"the heartbeat": settings.heartbeat} if settings.heartbeat else {}
        self._inputs, self._outputs, beats = (
            parsed_nodes(name, texts, problems) for texts in (settings.inputs, settings.outputs, beat)
        )
        self._beat_node = next(iter(beats.values()), None)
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
        self._described, self._last = -math.inf, {}
        try:
            await client.connect()
        except BaseException:
            self._heartbeat.forget()
            raise
        most = _content((await self._values([_MAX_NODES_PER_READ]))[0])
        self._most_nodes = most if isinstance(most, int) and most > 0 else _MOST_NODES
        await self._prepare()

    async def close(self) -> None:
        if client := self._client:
            self._client = None
            with suppress(Exception):
                await asyncio.wait_for(client.disconnect(), 1)
            with suppress(Exception):
                client.disconnect_socket()

    async def read(self) -> dict[str, Reading]:
        await self._prepare()
        if self._beat_node and (fault := await self._heartbeat.fault(self._read_beat, self.settings)):
            return dict.fromkeys(self._inputs, fault)
        server_time, state, *answers = await self._values(
            [_SERVER_TIME, _SERVER_STATE, *map(self._id, self._inputs.values())]
        )
        if isinstance(number := _content(state), int) and number != ua.ServerState.Running:
            named = next((each.name for each in ua.ServerState if each == number), number)
            raise ConnectionError(f"its state is {named}, and not Running")
        # Ages go by the server's clock, which need not agree with ours.
        ours, theirs = host_clock.now(), _content(server_time)
        now = _micros(theirs) if isinstance(theirs, datetime) else ours
        self._ahead = now - ours if abs(now - ours) > _LEAST_SKEW else 0
        values = dict(zip(self._inputs, answers, strict=True))
        stale = self._stale(values, now)
        return {name: _reading(value, name in stale, name in self._steady) for name, value in values.items()}

    def _stale(self, values: Mapping[str, ua.DataValue], now: int) -> set[str]:
        """The source timestamp is that of the last change (Part 4, 7.11.3), so it says nothing of a value's age.

        The server timestamp says when the value was last known to be right (7.11.4), but not every server renews it.
        So an old one counts only for a tag on which this server has been seen to renew it.
        """
        stale = set()
        for name, value in values.items():
            if name in self._steady or not (confirmed := value.ServerTimestamp):
                continue
            before = self._last.get(name)
            if before and value.SourceTimestamp and confirmed > (before.ServerTimestamp or confirmed):
                same = all(getattr(value, part) == getattr(before, part) for part in _UNCHANGED)
                self._renewals[name] += same
            age = now - _micros(max(confirmed, value.SourceTimestamp or confirmed))
            if self._renewals[name] >= _LEAST_RENEWALS and age > self.settings.stale_after // MICROSECOND:
                stale.add(name)
        self._last = dict(values)
        return stale

    async def glance(self) -> None:
        if self._beat_node:
            await self._heartbeat.glance(self._read_beat)

    async def _read_beat(self) -> Reading:
        assert self._beat_node
        (value,) = await self._values([self._id(self._beat_node)])
        content = _content(value)
        return content.isoformat() if isinstance(content, datetime) and _is_good(value) else _reading(value)

    async def _values(self, nodes: Sequence[ua.NodeId]) -> list[ua.DataValue]:
        """In as many requests as the server's MaxNodesPerRead demands, whether or not it states it."""
        assert self._client
        values: list[ua.DataValue] = []
        while part := nodes[len(values) : len(values) + self._most_nodes]:
            asked = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Both)
            asked.NodesToRead = [ua.ReadValueId(NodeId=node, AttributeId=AttributeIds.Value) for node in part]
            try:
                answers = await self._client.uaclient.read(asked)
            except UaStatusCodeError as error:
                if error.code != StatusCodes.BadTooManyOperations or len(part) == 1:
                    raise
                self._most_nodes = len(part) // 2
                continue
            if len(answers) != len(part):
                raise ConnectionError(f"it gave {len(answers)} values for {len(part)} nodes")
            values += answers
        return values

    async def _prepare(self) -> None:
        """Before each read and write, since an index names a namespace only while the server runs (Part 3, 5.2.2)."""
        (table,) = await self._values([_NAMESPACES])
        listed = _content(table)
        uris = [plain_text(uri or "") for uri in listed] if isinstance(listed, list) else []
        nodes = [*self._inputs.values(), *self._outputs.values(), *filter(None, [self._beat_node])]
        self.namespaces = pinned(nodes, uris, self.namespaces)
        if uris != self._uris or time.monotonic() > self._described + _DESCRIBE_SECONDS:
            self._uris, self._types = uris, {}
            await self._describe()

    def _id(self, node: Node) -> ua.NodeId:
        return node.among(self._uris)

    async def _describe(self) -> None:
        """Reads each tag's engineering units (Part 8, 5.3.2), one at a time so as to pass no limit of the server's."""
        assert self._client
        units = {}
        for name, node in (self._outputs | self._inputs).items():
            try:
                found = await self._client.get_node(self._id(node)).get_child("0:EngineeringUnits")
            except UaStatusCodeError as error:
                if error.code not in _NO_SUCH_PROPERTY:
                    raise
                continue
            (value,) = await self._values([found.nodeid])
            if isinstance(stated := _content(value), ua.EUInformation):
                texts = [plain_text(t.Text) for t in (stated.DisplayName, stated.Description) if t and t.Text]
                units[name] = next(filter(is_known, texts), texts[0] if texts else "")
            elif isinstance(stated, str):
                units[name] = plain_text(stated)
        self.units, self._described = units, time.monotonic()

    async def stored(self, name: str, first: int, stop: int) -> Stored:
        """An input's history in a period, with the values on either side. Empty if the server keeps none."""
        if self._described == -math.inf:
            raise ConnectionError("it is not connected")
        history = partial(self._history, self._id(self._inputs[name]), steady=name in self._steady)
        ahead = self._ahead
        if abs(ahead) > _MOST_SKEW:  # one of the two clocks is wrong, and so would the samples' times be
            return []
        first, stop = first + ahead, stop + ahead
        try:
            found = await history(first, stop, bounds=True)
        except UaStatusCodeError as error:
            if error.code != StatusCodes.BadBoundNotSupported:
                raise
            found = await history(first, stop)
        # Not every server gives the bounds that it is asked for. A period that runs backwards gives the newest first.
        if not found or min(found) > first:
            with suppress(UaStatusCodeError):
                found |= await history(first, first - _LONGEST_STEADY, only_one=True)
        return [(moment - ahead, found[moment]) for moment in sorted(found)]

    async def _history(
        self,
        node: ua.NodeId,
        start: int,
        end: int,
        *,
        bounds: bool = False,
        only_one: bool = False,
        steady: bool = False,
    ) -> dict[int, Reading]:
        if not self._client:
            raise ConnectionError("it is not connected")
        read, wanted = self._client.uaclient.history_read, ua.HistoryReadValueId(NodeId=node)
        details = ua.ReadRawModifiedDetails(False, utc(start), utc(end), int(only_one), bounds)
        asked, found = (
            ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, False, [wanted]),
            dict[int, Reading](),
        )
        for _ in range(_MOST_PAGES):
            try:
                (page,) = await read(asked)
                page.StatusCode.check()
            except UaStatusCodeError as error:
                if error.code not in _NO_HISTORY:
                    raise
                # The pages before stay good if the rest is merely empty.
                return found if error.code == StatusCodes.BadNoData else {}
            for value in getattr(page.HistoryData, "DataValues", None) or ():
                no_bound = value.StatusCode and value.StatusCode.value == StatusCodes.BadBoundNotFound
                if not no_bound and (stamp := value.SourceTimestamp or value.ServerTimestamp):
                    found[_micros(stamp)] = _reading(value, steady=steady)
            if not page.ContinuationPoint:
                return found
            wanted.ContinuationPoint = page.ContinuationPoint
            if only_one:
                asked.ReleaseContinuationPoints = True
                await read(asked)
                return found
        return {}

    async def write(self, results: Mapping[str, Result]) -> None:
        assert self._client
        await self._prepare()
        refused = []
        for name, result in results.items():
            node = self._client.get_node(self._id(self._outputs[name]))
            try:
                if name not in self._types:
                    self._types[name] = await node.read_data_type_as_variant_type()
                if (variant := _variant(result, self._types[name])) is not None:
                    await node.write_attribute(AttributeIds.Value, ua.DataValue(variant))
            except UaStatusCodeError as error:
                refused.append(f"{name} ({type(error).__name__})")
        if refused:
            raise WriteRefused(", ".join(refused))


def _micros(moment: datetime) -> int:
    return (moment.replace(tzinfo=UTC) - utc(0)) // MICROSECOND


def _content(value: ua.DataValue) -> object:
    return value.Value.Value if value.Value else None


def _is_good(value: ua.DataValue) -> bool:
    return not value.StatusCode or value.StatusCode.is_good()


def _reading(value: ua.DataValue, stale: bool = False, steady: bool = False) -> Reading:
    if value.StatusCode and not _is_good(value):
        return Bad(value.StatusCode.name)
    if stale:
        return Bad("stale")
    content, code = _content(value), value.StatusCode.value if value.StatusCode else 0
    # A stopped unit's fuel flow rests at its low limit, and must still show that the unit is off.
    at_rest = steady and code & 0x300 == 0x100 and isinstance(content, int | float) and content <= 0
    if why := _NOT_MEASURED.get(code & 0xFFFF0000) or (not at_rest and _LIMITED.get(code & 0x300)):
        return Bad(why)
    if value.Value and value.Value.VariantType == ua.VariantType.Float and isinstance(content, float):
        return float(str(np.float32(content)))
    if isinstance(content, int | float):
        return float(content)
    return plain_text(content) if isinstance(content, str) else Bad("neither a number nor text")


def _variant(result: Result, kind: ua.VariantType) -> ua.Variant | None:
    if kind == ua.VariantType.String:
        return ua.Variant(result.word or ("" if result.number is None else f"{result.number:.12g}"), kind)
    if kind in _FLOATS:
        return ua.Variant(math.nan if result.number is None else float(result.number), kind)
    if result.number is None:
        return None
    number = round(result.number) % _SMALL[kind] if result.counter and kind in _SMALL else round(result.number)
    return ua.Variant(bool(number) if kind == ua.VariantType.Boolean else number, kind)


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
