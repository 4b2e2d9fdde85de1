"""EPA's monitoring rules as pure functions: numbers in, frozen results out."""

from certification.findings import Finding, OptionsError

__all__ = ["Finding", "OptionsError"]
