"""Procedure 6: quality assurance of a hydrogen chloride CEMS."""
