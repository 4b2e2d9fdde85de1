"""The one monitor: a value and a status for every row, from a model and its certificates."""

from pems.monitoring.batch import predict
from pems.monitoring.monitor import Monitor, Monitored

__all__ = ["Monitor", "Monitored", "predict"]
