"""Stack tests from files: pairing runs with a model, the verdict, and the certificate."""
