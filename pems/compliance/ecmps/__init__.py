"""RATAs from EPA's ECMPS JSON, reported beside recomputed. docs/ecmps.md describes them."""

from pems.compliance.ecmps.comparison import EcmpsCheck as EcmpsCheck, check_ecmps as check_ecmps
from pems.compliance.ecmps.runs import is_ecmps as is_ecmps, runs_table as runs_table
