"""A simulated boiler, for the demo, the examples and the tests. None of it is plant data."""

from pems.simulation.boiler import simulate as simulate, stack_test_runs as stack_test_runs
