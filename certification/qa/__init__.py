"""Staying certified under PS-16 (6.1.7, 8.3.3, 8.5, 9.3, 9.4). docs/qa.md gives our reading."""

from certification.qa.events import (
    Calendar as Calendar,
    Candidate as Candidate,
    Due as Due,
    Event as Event,
    Period as Period,
    Sources as Sources,
)
from certification.qa.operation import Operation as Operation, Quarter as Quarter
from certification.qa.succession import Design as Design, follow as follow, follow_unit as follow_unit
