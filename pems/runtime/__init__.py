"""The plant's service and its database. These names need none of the `serve` extra."""

from pems.runtime.annotations import add_comment, add_correction, withdraw_correction
from pems.runtime.database import Database
from pems.runtime.entries import DOWNTIME_CAUSES, EXCESS_CAUSES, Comment
from pems.runtime.verifying import Verified, verify_database

__all__ = [
    "DOWNTIME_CAUSES",
    "EXCESS_CAUSES",
    "Comment",
    "Database",
    "Verified",
    "add_comment",
    "add_correction",
    "verify_database",
    "withdraw_correction",
]
