"""Takes a compiled Keras 3 or tf-keras model to Flotilla's KerasModel in Java, and back."""

from ._export import export
from ._load import load_weights

__all__ = ["export", "load_weights"]
