"""Procedure 2: quality assurance of a particulate matter CEMS."""
