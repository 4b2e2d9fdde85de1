"""A simulated boiler, for the demo, the examples and the tests. None of it is plant data."""

from pems.simulation.boiler import simulate, stack_test_runs

__all__ = ["simulate", "stack_test_runs"]
