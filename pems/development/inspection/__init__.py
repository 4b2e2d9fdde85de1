"""A first look at plant files: what they hold, what is wrong with them, and settings to start from."""

from pems.development.inspection.proposal import Proposal as Proposal, propose_settings as propose_settings
from pems.development.inspection.summary import Inspection as Inspection, inspect as inspect
