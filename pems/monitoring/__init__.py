"""The one monitor: a value and a status for every row, from a model and its certificates."""

from pems.monitoring.batch import predict as predict
from pems.monitoring.monitor import Monitor as Monitor, Monitored as Monitored
