"""Signing in with a password. A session is a random token that the service remembers until it stops."""

import hashlib
import hmac
import math
import secrets
import time
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from pems.base.errors import InputError
from pems.runtime.web.turns import Busy, Turns
from pems.settings.service import User

_SHORTEST_PASSWORD = 10
_IDLE_SECONDS, _MOST_SESSIONS = 12 * 3600, 1000
_TRIES, _PAUSE_SECONDS = 5, 60
_NO_PASSWORD = f"scrypt${'0' * 32}$"


class WrongPassword(InputError):
    """No user has that name and password."""


def password_hash(password: str) -> str:
    """What `password_hash` under `[service.users.NAME]` holds: a salt, and the scrypt hash of the password."""
    if len(password) < _SHORTEST_PASSWORD:
        raise InputError(f"The password must have {_SHORTEST_PASSWORD} or more characters. A few words will do.")
    return _hashed(password, secrets.token_hex(16))


def _hashed(password: str, salt: str) -> str:
    typed = unicodedata.normalize("NFKC", password).encode(errors="replace")
    return f"scrypt${salt}${hashlib.scrypt(typed, salt=bytes.fromhex(salt), n=2**14, r=8, p=5, dklen=32).hex()}"


@dataclass
class _Session:
    name: str
    password_hash: str
    used: float


class Sessions:
    def __init__(self) -> None:
        self._open: dict[bytes, _Session] = {}
        # By name, with one entry for all the names that no user has.
        self._failures: dict[str | None, tuple[int, float]] = {}
        self._hashing = Turns()

    def begin(self, typed_name: str, password: str, users: Mapping[str, User]) -> tuple[str, str]:
        """The user's name as the settings spell it, and the new session's token."""
        name = next((name for name in users if name.casefold() == typed_name.strip().casefold()), None)
        stored = (name and users[name].password_hash) or _NO_PASSWORD
        with self._hashing.taking_one():
            self._check(name, password, stored)
        for key, _ in sorted(self._open.copy().items(), key=lambda item: -item[1].used)[_MOST_SESSIONS:]:
            self._open.pop(key, None)
        token = secrets.token_urlsafe(32)
        self._open[hashlib.sha256(token.encode()).digest()] = _Session(name or "", stored, time.monotonic())
        return name or "", token

    def _check(self, name: str | None, password: str, stored: str) -> None:
        failures, last = self._failures.get(name, (0, -math.inf))
        if failures >= _TRIES and time.monotonic() - last < _PAUSE_SECONDS:
            raise Busy("There were too many wrong passwords. Wait a minute, then try again.")
        if not hmac.compare_digest(_hashed(password, stored.split("$")[1]), stored):
            self._failures[name] = failures + 1, time.monotonic()
            raise WrongPassword("The name or the password is wrong.")
        self._failures.pop(name, None)

    def user_of(self, token: bytes, users: Mapping[str, User]) -> str | None:
        """A session ends when it lies idle, and when its user is removed or gets another password."""
        if not (session := self._open.get(hashlib.sha256(token).digest())):
            return None
        user, now = users.get(session.name), time.monotonic()
        if not user or user.password_hash != session.password_hash or now - session.used > _IDLE_SECONDS:
            self.end(token)
            return None
        session.used = now
        return session.name

    def end(self, token: bytes) -> None:
        self._open.pop(hashlib.sha256(token).digest(), None)
