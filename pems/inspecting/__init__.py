"""A first look at plant files: what they hold, what is wrong with them, and settings to start from."""

from pems.inspecting.inspection import Inspection, inspect
from pems.inspecting.proposal import Proposal, propose_settings

__all__ = ["Inspection", "Proposal", "inspect", "propose_settings"]
