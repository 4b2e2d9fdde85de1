"""The report of a Subpart E evaluation."""
