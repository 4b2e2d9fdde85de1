"""RATAs from EPA's ECMPS JSON, reported beside recomputed. docs/ecmps.md describes them."""

from pems.ecmps.checking import EcmpsCheck, check_ecmps
from pems.ecmps.runs import is_ecmps, runs_table

__all__ = ["EcmpsCheck", "check_ecmps", "is_ecmps", "runs_table"]
