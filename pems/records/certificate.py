"""The certificate: a test's runs, options and results, bound to one model file by its hash."""

import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from functools import cache
from typing import TYPE_CHECKING, Any

from pydantic import TypeAdapter

from certification import Finding, ps16
from certification.ps16.as_recorded import as_version_2
from certification.ps16.initial import certify_as_stated
from certification.ps16.runs import period_of
from certification.ps16.scrutiny import with_findings
from certification.qa import Sources
from pems.base import clock
from pems.base.errors import InputError
from pems.base.files import PathLike, check_version, read_bytes, write_bytes
from pems.base.json_values import digest, to_json, to_plain
from pems.base.results import Shown
from pems.records.figures import deciding, headline_figures
from pems.settings import Site

if TYPE_CHECKING:
    from pems.modelfile import Model

FORMAT = "pems-certificate"
VERSION = 3
_LARGEST = 64 * 2**20


@dataclass(frozen=True, kw_only=True)
class Certificate(Shown):
    """`model_sha256` is None for a test of runs alone, which then vouches for no model here.

    `envelope` has the inputs that are limited to the range seen in the test (PS-16 6.1.2). `version` is that of
    the format in which it was made. `outputs` are all of the model's, each with those that it is derived from.
    """

    model_sha256: str | None
    target: str | None
    site: Site
    files: dict[str, str]
    response_time_seconds: float
    envelope: dict[str, tuple[float, float]]
    result: ps16.Result
    version: int = VERSION
    outputs: dict[str, Sources] = field(default_factory=dict)

    @property
    def parts(self) -> "tuple[Certificate, ...]":
        """The certificate of each output that was tested."""
        return (self,)

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self.result.findings

    def _summary(self) -> dict[str, object]:
        return {"target": self.target, **headline_figures(self.result), "model_sha256": self.model_sha256}

    @property
    def verdict(self) -> str:
        return self.result.verdict

    @property
    def bias_factor(self) -> float:
        return self.result.bias.factor if self.result.bias else 1.0

    @property
    def effective_from(self) -> datetime:
        """The first clock hour after the one in which the last used run ended. Version 1 counted rejected runs too."""
        runs = self.result.runs
        return clock.next_clock_hour(max(run.end for run in runs) if self.version == 1 else period_of(runs)[1])

    @property
    def sha256(self) -> str:
        return digest(self._content())

    def _content(self) -> dict[str, Any]:
        head = {"format": FORMAT, "version": self.version, "verdict": self.verdict, "bias_factor": self.bias_factor}
        return {**head, "effective_from": self.effective_from.isoformat(), **self.body()}

    def body(self) -> dict[str, Any]:
        """The fields as plain values: for a stored certificate, just those that were stored."""
        return dict(self.__dict__.get("_stored") or to_plain(self))

    def _remember(self, stored: dict[str, Any]) -> None:
        """Later releases add fields, and those must not change the hash that a report has cited."""
        self.__dict__["_stored"] = {key: value for key, value in stored.items() if key in self.__dataclass_fields__}

    def recomputed(self) -> ps16.Result:
        """The result that the runs give, by the checks of the certificate's own version."""
        held = self.result
        if self.version == 1:
            return certify_as_stated(held.runs, held.options)
        if self.version == 2:
            return as_version_2(held, held)
        # Some errors come from the process data or the QA history, which the certificate does not hold.
        return with_findings(ps16.certify(held.runs, held.options), [f for f in held.findings if f.severity == "error"])

    def to_json(self) -> str:
        return to_json(self._content() | {"sha256": self.sha256}) + "\n"

    def save(self, path: PathLike) -> None:
        write_bytes(path, self.to_json().encode())


@dataclass(frozen=True, kw_only=True)
class JointCertificate(Certificate):
    """The certificates of the outputs of one test, in one file. The fields are of the one that decides the verdict."""

    certificates: tuple[Certificate, ...]

    @property
    def parts(self) -> tuple[Certificate, ...]:
        return self.certificates

    def _summary(self) -> dict[str, object]:
        outputs = {part.target: headline_figures(part.result) for part in self.parts}
        return {"verdict": self.verdict, "outputs": outputs, "model_sha256": self.model_sha256}

    def _content(self) -> dict[str, Any]:
        parts = [part._content() | {"sha256": part.sha256} for part in self.parts]
        head = {"format": FORMAT, "version": self.version, "verdict": self.verdict, "model_sha256": self.model_sha256}
        return head | {"certificates": parts}


def joined(certificates: Sequence[Certificate]) -> Certificate:
    first = certificates[deciding([certificate.result for certificate in certificates])]
    own = {each.name: getattr(first, each.name) for each in fields(Certificate)}
    return JointCertificate(**own, certificates=tuple(certificates))


Certificates = Certificate | PathLike | Iterable[Certificate | PathLike] | None


def sources_of(model: "Model") -> dict[str, Sources]:
    return {name: Sources(output.source, output.diluent) for name, output in model.outputs.items()}


@cache
def _certificate_type() -> TypeAdapter[Certificate]:
    return TypeAdapter(Certificate)


def certificate_from(stored: dict[str, Any]) -> Certificate:
    """From a certificate's fields as a file or a QA history holds them. Version 1 had no version among them."""
    certificate = _certificate_type().validate_python({"version": 1} | stored)
    certificate._remember(stored)
    return certificate


def load_certificate(path: PathLike | Certificate) -> Certificate:
    """Open a certificate. It is refused if it was edited, or if its own runs do not give its verdict.

    Args:
        path: The file that `pems certify --certificate` or `Certificate.save` wrote, or a certificate itself.

    Returns:
        The certificate, whether its test passed or not. Of a test of several outputs, `parts` has each one's.
    """
    return path if isinstance(path, Certificate) else parse_certificate(read_bytes(path, _LARGEST), str(path))


def each_of(given: Certificates) -> list[Certificate | PathLike]:
    return [given] if isinstance(given, Certificate | str | os.PathLike) else list(given or ())


def load_certificates(given: Certificates) -> list[Certificate]:
    """One for each output."""
    return [part for item in each_of(given) for part in load_certificate(item).parts]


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
        if "certificates" in content:
            whole = joined([parse_certificate(json.dumps(part), name) for part in content["certificates"]])
            if (content["verdict"], content["model_sha256"]) != (whole.verdict, whole.model_sha256):
                raise InputError(f"{name} is refused: its outputs do not give the verdict that it states. {remedy}")
            return whole
        certificate = certificate_from(content)
        again = certificate.recomputed()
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
