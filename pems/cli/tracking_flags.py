"""The flags of the commands that write to MLflow."""

from pems.cli.flags import Flag

TRACKING = (
    Flag(
        "tracking.enabled", "Log to MLflow: mlflow.db here, unless a URI is set.", bool, name="--track", panel="MLflow"
    ),
    Flag(
        "tracking.uri", "The MLflow server or database to log to.", metavar="URI", name="--tracking-uri", panel="MLflow"
    ),
)
