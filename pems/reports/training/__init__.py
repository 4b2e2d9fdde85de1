"""The training report, and the parts of it that the certification report repeats."""
