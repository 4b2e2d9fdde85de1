"""The report of any CEMS test."""
