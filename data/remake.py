"""Writes the simulated example files in this folder again: python data/remake.py"""

from pathlib import Path

from pems.simulation.examples import write_examples

write_examples(Path(__file__).parent, training_days=21, minutes=5)
