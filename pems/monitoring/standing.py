"""Which certificate is in force for each target at each time."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from envelopes import Envelope
from pems import clock
from pems.certifying.certificate import Certificate, load_certificate
from pems.errors import InputError, Problems
from pems.files import PathLike
from pems.modelfile import Model
from pems.settings import Settings

Certificates = Certificate | PathLike | Iterable[Certificate | PathLike] | None


@dataclass(frozen=True)
class Standing:
    """From `start` on, values are multiplied by `factor`; they are uncertified if there is a `reason`."""

    start: pd.Timestamp | None
    factor: float
    reason: str | None


@dataclass(frozen=True)
class RowStanding:
    """Each row's bias factor, and why it is uncertified: a position in `reasons`, or -1 if it is certified."""

    factor: NDArray[np.float64]
    cause: NDArray[np.intp]
    reasons: Sequence[str]


class Assurance:
    """All that vouches for a model's values."""

    def __init__(self, model: Model, certificates: Certificates, settings: Settings) -> None:
        given = [certificates] if isinstance(certificates, Certificate | str | os.PathLike) else certificates
        self.certificates = certificates_of(model, given or [])
        self.envelope = envelope_under(model, self.certificates)
        self._periods: dict[tuple[str, tzinfo | None], tuple[NDArray[np.int64], RowStanding]] = {}

    def at(self, output: str, times: NDArray[np.int64], zone: tzinfo | None, running: NDArray[np.bool_]) -> RowStanding:
        """`times` are microseconds since 1970: in UTC if there is a `zone`, else by the wall clock."""
        if (output, zone) not in self._periods:
            periods = list(standings(output, self.certificates, zone))
            self._periods[output, zone] = (
                np.array([period.start.value // 1000 for period in periods if period.start], dtype=np.int64),
                RowStanding(
                    np.array([period.factor for period in periods]),
                    np.array([n if period.reason else -1 for n, period in enumerate(periods)]),
                    [period.reason or "" for period in periods],
                ),
            )
        starts, each = self._periods[output, zone]
        which = starts.searchsorted(times, side="right")
        return RowStanding(each.factor[which], each.cause[which], each.reasons)


def certificates_of(model: Model, given: Iterable[Certificate | PathLike]) -> list[Certificate]:
    """Loads each, and refuses any that is not for this very model."""
    problems, certificates = Problems(), []
    for item in given:
        with problems.gathering():
            certificate, name = (
                load_certificate(item),
                "The certificate" if isinstance(item, Certificate) else str(item),
            )
            if certificate.model_sha256 is None:
                raise InputError(
                    f"{name} is of a runs file alone, and is bound to no model. Certify with --model and --data."
                )
            if certificate.model_sha256 != model.sha256 or certificate.target not in model.outputs:
                raise InputError(
                    f"{name} is for another model (SHA-256 {certificate.model_sha256[:12]}; this one is "
                    f"{model.sha256[:12]}). Use the model that was certified, or certify this one."
                )
            certificates.append(certificate)
    problems.raise_any()
    return certificates


def envelope_under(model: Model, certificates: Iterable[Certificate]) -> Envelope:
    envelope = model.envelope
    try:
        for certificate in certificates:
            envelope = envelope.limited_to(certificate.envelope)
    except ValueError:
        raise InputError(
            "The certificates limit an input to ranges that do not meet. Give only those in force."
        ) from None
    return envelope


def standings(target: str, certificates: Iterable[Certificate], zone: tzinfo | None) -> Iterator[Standing]:
    """In time order. A later test replaces an earlier one; an invalid test decides nothing."""
    own = [certificate for certificate in certificates if certificate.target == target]
    valid = [(clock.on_clock(c.effective_from, zone), c) for c in own if c.verdict != "invalid"]
    # Of two verdicts on one test, the failure stands; and of two passes, the larger factor.
    valid.sort(key=lambda dated: (dated[0], dated[1].verdict == "fail", dated[1].bias_factor))
    if first := next((start for start, certificate in valid if certificate.verdict == "pass"), None):
        yield Standing(None, 1.0, f"{target} is certified only from {clock.show(first)}")
    elif own:
        yield Standing(None, 1.0, f"the certification test of {target} {'failed' if valid else 'was invalid'}")
    else:
        yield Standing(None, 1.0, f"no certificate for {target}")
    for start, certificate in valid:
        passed = certificate.verdict == "pass"
        yield Standing(
            start,
            certificate.bias_factor if passed else 1.0,
            None if passed else f"the certification test of {target} failed",
        )
