"""Simulated paired hours."""

from datetime import datetime, timedelta

import numpy as np
from scipy import signal

from certification.part75 import Hour

START = datetime(2025, 1, 6)


def ar1(random, rho, *shape):
    """Stationary AR(1) series along the last axis, with a variance of 1."""
    shocks = random.normal(size=shape) * np.sqrt(1 - rho**2)
    shocks[..., 0] /= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], shocks)


def good_values(n, seed=0):
    """A PEMS that passes every test: it follows the CEMS closely, varies a little less, and reads a little high."""
    random = np.random.default_rng(seed)
    cems = 50 + 5 * ar1(random, 0.5, n)
    return cems, 50.2 + 0.95 * (cems - 50) + random.normal(0, 0.5, n)


def hours_of(cems, pems, first=0, **fields):
    return [
        Hour(START + timedelta(hours=first + n), a, b, **fields)
        for n, (a, b) in enumerate(zip(cems, pems, strict=True))
    ]


def good_hours(n=720, first=0, **fields):
    return hours_of(*good_values(n, first), first, **fields)
