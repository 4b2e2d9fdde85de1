"""Training emission models and freezing them. Only this package needs scikit-learn, statsmodels and onnx."""

from pems.development.training.pipeline import train as train
