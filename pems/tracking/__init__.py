"""MLflow: a record of each training, and a registry of models with their verdicts. See docs/tracking.md."""

from pems.tracking.registry import Tracked as Tracked, tag_verdict as tag_verdict, track as track
