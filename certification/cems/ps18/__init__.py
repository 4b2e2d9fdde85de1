"""PS-18: hydrogen chloride CEMS, extractive and integrated-path."""
