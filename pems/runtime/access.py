"""Who may reach the service: the rules for addresses, host names, web origins, tokens and users."""

import hashlib
import ipaddress
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pems.base.errors import InputError, Problems
from pems.base.files import read_bytes
from pems.runtime.web.sessions import Sessions
from pems.settings.service import ROLES, ServiceSettings, User

_SHORTEST_TOKEN = 16
# These hold no plant data. The page must load before it can ask who is there.
_OPEN_PATHS, _OPEN_FILES, _SIGN_IN = ("/", "/healthz"), (".js", ".css", "/LICENSE"), ("/v1/session", "/v1/session/end")
Refusal = tuple[int, str]


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def secret(file: Path | None, variable: str) -> str | None:
    """From the file if one is named, else from the environment. Never from a flag, which other users can see."""
    return _secret_in(file) if file else os.environ.get(variable, "").strip() or None


def _secret_in(file: Path) -> str:
    content = read_bytes(file, 2**20)
    # PowerShell writes UTF-16.
    text = content.decode("utf-16" if content[:2] == b"\xff\xfe" else "utf-8-sig", "replace").strip()
    if not text or not text.isprintable():
        raise InputError(f"{file} must hold the secret alone, on one line.")
    return text


@dataclass(frozen=True)
class Caller:
    """Who sent a request: a named `user`, the holder of the read or the write token, or anyone at all."""

    roles: frozenset[str]
    user: str | None = None
    shared_token: str | None = None

    @classmethod
    def named(cls, name: str, user: User) -> "Caller":
        return cls(frozenset([*user.roles, *(["view"] if "operate" in user.roles else [])]), name)

    def lacks(self, role: str) -> Refusal | None:
        if role in self.roles:
            return None
        if self.user:
            return 403, f"This needs the role {role}, which {self.user} does not have."
        needed = f"This needs the {'read' if role == 'view' else 'write'} token or a user with the role {role}"
        if self.shared_token:
            return 403, f"{needed}, and that is the {self.shared_token} token."
        return 401, f"{needed}. Send the header Authorization: Bearer TOKEN."


_ANYONE, _NOBODY = Caller(frozenset(ROLES)), Caller(frozenset())


class Access:
    """With any token or user, every request needs a role; a role that nobody has is closed."""

    def __init__(self, settings: ServiceSettings) -> None:
        self.loopback = is_loopback(settings.host)
        self.host_names = frozenset(name.lower() for name in settings.host_names)
        self.sessions = Sessions()
        self.renew(settings)

    @classmethod
    def of(cls, settings: ServiceSettings) -> "Access":
        return cls(settings)

    def renew(self, settings: ServiceSettings) -> None:
        """Reads the tokens and the users again. If they cannot be used, the earlier ones stay."""
        read = secret(settings.read_token_file, "PEMS_READ_TOKEN")
        write = secret(settings.write_token_file, "PEMS_WRITE_TOKEN")
        held = [
            (read, "the read token", Caller(frozenset(["view"]), None, "read")),
            (write, "the write token", Caller(frozenset(["operate", "send"]), None, "write")),
        ]
        for name, user in settings.users.items():
            if user.token_file:
                held.append((_secret_in(user.token_file), f"{name}'s token", Caller.named(name, user)))
        problems, whose = Problems(), dict[str, str]()
        if not (read or write or settings.users) and (self.host_names or not self.loopback):
            where = f"Listening on {settings.host or 'every address'}"
            problems.add(
                f"{'Answering to other host names' if self.loopback else where} needs tokens or users. Set "
                "PEMS_READ_TOKEN and PEMS_WRITE_TOKEN, name files in service.read_token_file and "
                "service.write_token_file, or add a user with `pems user`."
            )
        for token, what, _ in held:
            if token and (len(token) < _SHORTEST_TOKEN or not token.isascii() or not token.isprintable()):
                problems.add(f"Make {what} a random one of {_SHORTEST_TOKEN} or more ASCII characters.")
            if token and whose.setdefault(token, what) != what:
                problems.add(f"Two tokens are the same: {whose[token]} and {what}. Give each its own.")
        problems.raise_any()
        # By hash, so that the time that a look-up takes tells nothing of a token.
        self._tokens = {hashlib.sha256(token.encode()).digest(): caller for token, _, caller in held if token}
        self.users, self.has_write_token = settings.users, bool(write)

    def refusal(self, method: str, path: str, headers: Mapping[bytes, bytes]) -> Refusal | None:
        """The HTTP status and the reason, if the request is refused."""
        admitted = self.admit(method, path, headers)
        return None if isinstance(admitted, Caller) else admitted

    def admit(self, method: str, path: str, headers: Mapping[bytes, bytes]) -> Caller | Refusal:
        """The request's sender, or else the HTTP status and the reason for refusing it."""
        host, reads = headers.get(b"host", b"").decode("latin-1").lower(), method in ("GET", "HEAD")
        name = host if host.endswith("]") else host.rpartition(":")[0] or host
        # A web page can point a name of its own at 127.0.0.1.
        if (self.loopback or self.host_names) and not (is_loopback(name) or name in self.host_names):
            return (
                403,
                "The service does not answer to this host name. Use localhost, or list it in service.host_names.",
            )
        origin = headers.get(b"origin", b"").decode("latin-1").lower()
        elsewhere = headers.get(b"sec-fetch-site", b"none") not in (b"none", b"same-origin")
        if (origin and origin not in (f"http://{host}", f"https://{host}")) or (elsewhere and path != "/"):
            return 403, "The service does not answer the pages of other web sites."
        if not (self._tokens or self.users):
            return _ANYONE
        caller = self._holder(bearer(headers))
        if path in _SIGN_IN or (reads and _is_open(path)):
            return caller
        return caller.lacks("view" if reads else "send" if path == "/v1/samples" else "operate") or caller

    def author(self, caller: Caller, typed: str | None) -> str:
        """The name to record. Where there are users, a name that was merely typed cannot pass for one of theirs."""
        typed = (typed or "").strip()
        if caller.user:
            return f"{caller.user} (for {typed})" if typed and typed != caller.user else caller.user
        if not typed:
            raise InputError("The author is missing. Give the name of the person who makes this entry.")
        return f"Write token (for {typed})" if self.users else typed

    def _holder(self, token: bytes) -> Caller:
        if caller := self._tokens.get(hashlib.sha256(token).digest()):
            return caller
        users = self.users
        name = self.sessions.user_of(token, users)
        return Caller.named(name, users[name]) if name else _NOBODY


def bearer(headers: Mapping[bytes, bytes]) -> bytes:
    scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
    return token.strip() if scheme.lower() == b"bearer" else b""


def _is_open(path: str) -> bool:
    return path in _OPEN_PATHS or (path.endswith(_OPEN_FILES) and not path.startswith("/v1/"))
