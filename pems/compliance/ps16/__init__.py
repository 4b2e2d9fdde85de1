"""PS-16 tests from files: pairing runs with a model, the verdict, and the evidence file."""
