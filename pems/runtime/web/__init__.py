"""The HTTP server: its routes, its guard, its metrics and the operator's page."""
