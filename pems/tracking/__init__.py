"""MLflow: a record of each training, and a registry of models with their verdicts. See docs/tracking.md."""

from pems.tracking.registry import Tracked, tag_verdict, track

__all__ = ["Tracked", "tag_verdict", "track"]
