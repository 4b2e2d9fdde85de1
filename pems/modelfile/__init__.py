"""`unit.pems`: the frozen, hashed model file. docs/model-file.md describes it."""

from pems.modelfile.model import Model, load_model

__all__ = ["Model", "load_model"]
