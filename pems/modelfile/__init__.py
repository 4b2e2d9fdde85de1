"""`unit.pems`: the frozen, hashed model file. docs/model-file.md describes it."""

from pems.modelfile.model import Model as Model, load_model as load_model
