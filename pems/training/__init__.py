"""Training emission models and freezing them. Only this package needs scikit-learn, statsmodels and onnx."""

from pems.training.pipeline import train as train
