"""What every wing needs and that knows nothing of emissions: errors, files, the clock, names, figures and JSON."""
