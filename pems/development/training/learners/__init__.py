"""The model families, each fitted to rows and frozen as an ONNX graph."""
