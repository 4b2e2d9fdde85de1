"""The public calls that join wings: test, record and tag; train, save and track; fleets."""
