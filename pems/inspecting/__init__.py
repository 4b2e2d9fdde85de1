"""A first look at plant files: what they hold, what is wrong with them, and settings to start from."""

from pems.inspecting.inspection import Inspection as Inspection, inspect as inspect
from pems.inspecting.proposal import Proposal as Proposal, propose_settings as propose_settings
