"""Users' own models: a scikit-learn regressor, which is trained here, or an ONNX model, which was trained elsewhere."""

from pems.development.training.learners.foreign.onnx_file import load_onnx as load_onnx
from pems.development.training.learners.foreign.regressor import (
    fit_regressor as fit_regressor,
    frozen_regressor as frozen_regressor,
)
