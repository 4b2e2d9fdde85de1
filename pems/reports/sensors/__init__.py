"""The report of the daily sensor evaluation."""
