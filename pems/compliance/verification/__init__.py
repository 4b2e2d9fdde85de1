"""Checking that a stored file is as it was written, and that its figures follow from its data."""
