"""From plant data to sound training data, with every exclusion counted."""

from pems.screening.exclusions import REASONS, Screened, screen
from pems.screening.pairing import Pairs

__all__ = ["REASONS", "Pairs", "Screened", "screen"]
