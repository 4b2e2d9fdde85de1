"""The entries that need the monitor: spot checks, and the effect of any entry on the hours."""
