"""The plant's service and its database. Only `serve` needs the `serve` extra."""

from pems.runtime.annotations import add_comment, add_correction, withdraw_correction
from pems.runtime.database import Database
from pems.runtime.entries import DOWNTIME_CAUSES, EXCESS_CAUSES, Comment
from pems.runtime.exporting import backup_database, export_table
from pems.runtime.service import Service
from pems.runtime.serving import serve
from pems.runtime.verifying import Verified, verify_database

__all__ = [
    "DOWNTIME_CAUSES",
    "EXCESS_CAUSES",
    "Comment",
    "Database",
    "Service",
    "Verified",
    "add_comment",
    "add_correction",
    "backup_database",
    "export_table",
    "serve",
    "verify_database",
    "withdraw_correction",
]
