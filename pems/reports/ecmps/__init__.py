"""The report and the calculation sheets of an ECMPS file."""
