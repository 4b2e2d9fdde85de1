"""Training emission models and freezing them. Only this package needs scikit-learn, statsmodels and onnx."""

from pems.training.fleet import UnitResult, train_fleet
from pems.training.pipeline import train

__all__ = ["UnitResult", "train", "train_fleet"]
