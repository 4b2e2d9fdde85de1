"""From plant data to sound training data, with every exclusion counted."""

from pems.development.screening.exclusions import REASONS as REASONS, Screened as Screened, screen as screen
from pems.development.screening.pairing import Pairs as Pairs
