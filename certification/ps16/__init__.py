"""EPA Performance Specification 16. docs/ps16.md maps each clause to its function."""

from certification.ps16.audits import raa, rata
from certification.ps16.initial import certify
from certification.ps16.options import Options
from certification.ps16.results import AuditResult, Result
from certification.ps16.rule import Rule
from certification.ps16.runs import Run

__all__ = ["AuditResult", "Options", "Result", "Rule", "Run", "certify", "raa", "rata"]
