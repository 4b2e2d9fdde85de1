"""From plant data to sound training data, with every exclusion counted."""

from pems.screening.exclusions import REASONS as REASONS, Screened as Screened, screen as screen
from pems.screening.pairing import Pairs as Pairs
