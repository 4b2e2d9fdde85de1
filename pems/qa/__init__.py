"""Staying certified: a unit's QA history, and what follows from it. docs/qa.md explains both."""
