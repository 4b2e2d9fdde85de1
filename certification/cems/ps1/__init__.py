"""PS-1: continuous opacity monitoring systems."""
