"""Gives random layers a state that Java can vary by worker and keep in a checkpoint."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def resumable(model: Any, library: str) -> Iterator[None]:
    """Replaces each state that is not a variable, while the model is traced. Keras 3 has none."""
    changes = _for_tf_keras(model) if library == "tf_keras" else []
    originals = [(owner, field, vars(owner)[field]) for owner, field, _ in changes]
    try:
        for owner, field, replacement in changes:
            vars(owner)[field] = replacement
        yield
    finally:
        for owner, field, original in originals:
            vars(owner)[field] = original


def _for_tf_keras(model: Any) -> list[tuple[Any, str, Any]]:
    """Its seeds are constants of the graph, and a built layer has no public switch for that."""
    field = "_random_generator"
    changes = []
    for layer in model.submodules:
        if field in vars(layer):
            kind = type(vars(layer)[field])
            generator = kind(seed=getattr(layer, "seed", None), rng_type="stateful")
            generator.random_uniform([])  # The first use makes its variable.
            changes.append((layer, field, generator))
    return changes
