"""From files to a verdict or a filing: PS-16, Part 75, ECMPS, QA status, periodic reports and `verify`."""
