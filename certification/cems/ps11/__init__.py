"""PS-11: particulate matter CEMS."""
