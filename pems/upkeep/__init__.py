"""Keeping a certified PEMS right: readings between audits, the retune, and the replay of a whole life."""
