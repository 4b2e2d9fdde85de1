"""Reading the comments in force. One that was made on an active alarm lasts as long as the alarm's event."""

from pems.plant_db.entries import Comment, Record
from pems.plant_db.queries import Queries
from pems.plant_db.times import NEVER, utc

# The `at` of a comment whose end is its alarm's.
UNTIL_CLEARED = NEVER - 1


def comment_end(queries: Queries, record: Record) -> int:
    if record.at != UNTIL_CLEARED:
        return record.at
    start, query = record.body["start"], "SELECT ended FROM alarms WHERE key = ? AND started = ? ORDER BY id DESC"
    # A restored backup may lack the alarm.
    if not (alarm := queries.execute(query, (record.body["alarm"], start)).fetchone()):
        return int(record.body["until"])
    return max(queries.clock.now() if alarm[0] is None else int(alarm[0]), start + 1)


def read_comments(queries: Queries, first: int = -NEVER, stop: int = NEVER) -> list[Comment]:
    """Those that overlap [first, stop), in the order recorded."""
    plant, comments = queries.clock, []
    for record in queries.in_force("comment", first + 1):
        if (body := record.body)["start"] < stop and (end := comment_end(queries, record)) > first:
            said = body["text"], body["author"], body["cause"], body["output"], utc(record.recorded)
            scope = body.get("status"), body.get("replaces", True)
            comments.append(Comment(record.seq, plant.time(body["start"]), plant.time(end), *said, *scope))
    return comments
