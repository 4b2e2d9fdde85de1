"""MLflow: a record of each training, and a registry of models with their verdicts. See docs/tracking.md."""

from pems.tracking.registry import Tracked as Tracked, track as track
from pems.tracking.verdicts import tag_verdict as tag_verdict
