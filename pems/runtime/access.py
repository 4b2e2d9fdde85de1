"""Who may reach the service: the rules for addresses, host names, web origins and tokens."""

import hmac
import ipaddress
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pems.base.errors import InputError, Problems
from pems.base.files import read_bytes
from pems.settings.service import ServiceSettings

_SHORTEST_TOKEN = 16
# These hold no plant data. The page must load before it can ask for a token.
_OPEN_PATHS = ("/", "/page.js", "/page.css", "/healthz")
Refusal = tuple[int, str]


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def secret(file: Path | None, variable: str) -> str | None:
    """From the file if one is named, else from the environment. Never from a flag, which other users can see."""
    if file is None:
        return os.environ.get(variable, "").strip() or None
    content = read_bytes(file, 2**20)
    # PowerShell writes UTF-16.
    text = content.decode("utf-16" if content[:2] == b"\xff\xfe" else "utf-8-sig", "replace").strip()
    if not text or not text.isprintable():
        raise InputError(f"{file} must hold the secret alone, on one line.")
    return text


@dataclass(frozen=True)
class Access:
    """With any token, every request needs the one for its kind; a kind that has none is closed."""

    loopback: bool
    host_names: frozenset[str]
    read_token: str | None = field(default=None, repr=False)
    write_token: str | None = field(default=None, repr=False)

    @classmethod
    def of(cls, settings: ServiceSettings) -> "Access":
        read = secret(settings.read_token_file, "PEMS_READ_TOKEN")
        write = secret(settings.write_token_file, "PEMS_WRITE_TOKEN")
        loopback, problems = is_loopback(settings.host), Problems()
        if not (read or write) and (settings.host_names or not loopback):
            where = "Answering to other host names" if loopback else f"Listening on {settings.host or 'every address'}"
            problems.add(
                f"{where} needs tokens. Set PEMS_READ_TOKEN and PEMS_WRITE_TOKEN, or name files in "
                "service.read_token_file and service.write_token_file."
            )
        for kind, token in (("read", read), ("write", write)):
            if token and (len(token) < _SHORTEST_TOKEN or not token.isascii() or not token.isprintable()):
                problems.add(f"The {kind} token must be {_SHORTEST_TOKEN} or more ASCII characters. Make a random one.")
        if read and read == write:
            problems.add("The read and write tokens are the same. Make two, so that a reader cannot write.")
        problems.raise_any()
        return cls(loopback, frozenset(name.lower() for name in settings.host_names), read, write)

    def refusal(self, method: str, path: str, headers: Mapping[bytes, bytes]) -> Refusal | None:
        """The HTTP status and the reason, if the request is refused."""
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
        if not (self.read_token or self.write_token) or (reads and path in _OPEN_PATHS):
            return None
        scheme, _, given = headers.get(b"authorization", b"").partition(b" ")
        kind, tokens = "read" if reads else "write", {"read": self.read_token, "write": self.write_token}
        held = [own for own, token in tokens.items() if token and hmac.compare_digest(given.strip(), token.encode())]
        if scheme.lower() != b"bearer" or not held:
            return 401, f"This needs the {kind} token, in the header Authorization: Bearer TOKEN."
        return None if kind in held else (403, f"This needs the {kind} token, and that is the {held[0]} token.")
