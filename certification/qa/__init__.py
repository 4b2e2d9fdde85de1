"""Staying certified under PS-16 (6.1.7, 8.3.3, 8.5, 9.3, 9.4). docs/qa.md gives our reading."""

from certification.qa.calendar import follow as follow
from certification.qa.events import Calendar as Calendar, Due as Due, Event as Event, Period as Period
from certification.qa.operation import Operation as Operation, Quarter as Quarter
