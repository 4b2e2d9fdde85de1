"""Staying certified under PS-16 (6.1.7, 8.3.3, 8.5, 9.3, 9.4). docs/qa.md gives our reading."""

from certification.qa.calendar import follow
from certification.qa.events import Calendar, Due, Event, Period
from certification.qa.operation import Operation, Quarter

__all__ = ["Calendar", "Due", "Event", "Operation", "Period", "Quarter", "follow"]
