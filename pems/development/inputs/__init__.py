"""Which columns a model should use, over what ranges, and what each will cost in hours."""
