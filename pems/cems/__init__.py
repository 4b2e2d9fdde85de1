"""Tests of analysers under PS-11, PS-18, PS-1 and Procedures 2 and 6. docs/cems/README.md describes them."""

from pems.cems.assessment import Assessment
from pems.cems.catalogue import TEST_NAMES
from pems.cems.evaluation import evaluate
from pems.cems.templates import write_template

__all__ = ["TEST_NAMES", "Assessment", "evaluate", "write_template"]
