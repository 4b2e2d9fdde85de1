"""The certificate: a test's runs, options and results, bound to one model file by its hash."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from typing import Any

from pydantic import TypeAdapter

from certification import ps16
from pems.base import clock
from pems.base.errors import InputError
from pems.base.files import PathLike, check_version, read_bytes, write_bytes
from pems.base.json_values import digest, to_json, to_plain
from pems.settings import Site

FORMAT = "pems-certificate"
VERSION = 1
_LARGEST = 64 * 2**20


@dataclass(frozen=True, kw_only=True)
class Certificate:
    """`model_sha256` is None for a test of runs alone, which then vouches for no model here.

    `envelope` has the inputs that are limited to the range seen in the test (PS-16 6.1.2).
    """

    model_sha256: str | None
    target: str | None
    site: Site
    files: dict[str, str]
    response_time_seconds: float
    envelope: dict[str, tuple[float, float]]
    result: ps16.Result

    @property
    def verdict(self) -> str:
        return self.result.verdict

    @property
    def bias_factor(self) -> float:
        return self.result.bias.factor if self.result.bias else 1.0

    @property
    def effective_from(self) -> datetime:
        """The first clock hour after the one in which the last run ended."""
        return clock.next_clock_hour(period_of(self.result.runs)[1])

    @property
    def sha256(self) -> str:
        return digest(self._content())

    def _content(self) -> dict[str, Any]:
        head = {"format": FORMAT, "version": VERSION, "verdict": self.verdict, "bias_factor": self.bias_factor}
        return {**head, "effective_from": self.effective_from.isoformat(), **to_plain(self)}

    def to_json(self) -> str:
        return to_json(self._content() | {"sha256": self.sha256}) + "\n"

    def save(self, path: PathLike) -> None:
        write_bytes(path, self.to_json().encode())


def period_of(runs: Sequence[ps16.Run]) -> tuple[datetime, datetime]:
    return min(run.start for run in runs), max(run.end for run in runs)


@cache
def _certificate_type() -> TypeAdapter[Certificate]:
    return TypeAdapter(Certificate)


def load_certificate(path: PathLike | Certificate) -> Certificate:
    """Open a certificate. It is refused if it was edited, or if its own runs do not give its verdict."""
    return path if isinstance(path, Certificate) else parse_certificate(read_bytes(path, _LARGEST), str(path))


def parse_certificate(text: bytes | str, name: str) -> Certificate:
    remedy = "Restore the file that `pems certify --certificate` wrote, or certify again."
    try:
        content = json.loads(text)
        if content["format"] != FORMAT:
            raise KeyError("format")
        check_version(name, content["version"], VERSION)
        if content.pop("sha256") != digest(content):
            raise InputError(
                f"{name} is refused: it does not match its SHA-256 hash, so it was damaged or edited. {remedy}"
            )
        certificate = _certificate_type().validate_python(content)
        again = ps16.certify(certificate.result.runs, certificate.result.options)
        stated = (content["verdict"], content["bias_factor"], content["effective_from"])
        held = (certificate.verdict, certificate.bias_factor, certificate.effective_from.isoformat())
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{name} is not a whole certificate. {remedy}") from None
    if stated != held or (again.verdict, again.bias) != (certificate.verdict, certificate.result.bias):
        raise InputError(
            f"{name} is refused: its runs do not give the verdict and bias factor that it states. {remedy}"
        )
    return certificate
