"""Adding to a unit's QA history, and its status on a day. docs/qa.md explains both."""
