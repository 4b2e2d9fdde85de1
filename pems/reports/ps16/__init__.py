"""The report and the calculation sheet of a certification test, a RATA or an RAA."""
