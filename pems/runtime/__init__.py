"""The plant's service and its database. Only `serve` needs the `serve` extra."""

from pems.plant_db.database import Database
from pems.plant_db.entries import DOWNTIME_CAUSES, EXCESS_CAUSES, Comment
from pems.plant_db.export import backup_database, export_table
from pems.plant_db.integrity import Verified, verify_database
from pems.plant_db.logbook.amendments import Reason, withdraw_samples
from pems.plant_db.logbook.annotations import add_comment, add_correction, withdraw_correction, withdraw_entry
from pems.plant_db.timeline import confirm_change
from pems.runtime.service import Service
from pems.runtime.startup import serve

__all__ = [
    "DOWNTIME_CAUSES",
    "EXCESS_CAUSES",
    "Comment",
    "Database",
    "Reason",
    "Service",
    "Verified",
    "add_comment",
    "add_correction",
    "backup_database",
    "confirm_change",
    "export_table",
    "serve",
    "verify_database",
    "withdraw_correction",
    "withdraw_entry",
    "withdraw_samples",
]
