"""Gives random layers a state that Java can vary by worker and keep in a checkpoint."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import tensorflow as tf


@contextmanager
def resumable(model: Any, library: str) -> Iterator[None]:
    """Replaces each state that is not a variable of signed integers, while the model is traced."""
    changes = _for_keras_3() if library == "keras" else _for_tf_keras(model)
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


def _for_keras_3() -> list[tuple[Any, str, Any]]:
    """Early versions keep a seed as uint32, for which TensorFlow-Java has no type."""
    import keras

    generators = [x for x in gc.get_objects() if issubclass(type(x), keras.random.SeedGenerator)]
    states = [(each, vars(each).get("state")) for each in generators]
    return [
        (generator, "state", _SignedState(state))
        for generator, state in states
        if state is not None and state.dtype == "uint32"
    ]


class _SignedState:
    """Acts as a SeedGenerator's uint32 state, and is stored as int64."""

    def __init__(self, state: Any) -> None:
        self._stored = tf.Variable(state.numpy().astype("int64"), trainable=False, name=state.name)

    @property
    def value(self) -> tf.Tensor:
        return tf.cast(self._stored, tf.uint32)

    def assign(self, value: tf.Tensor) -> None:
        self._stored.assign(tf.cast(value, tf.int64))

    def __add__(self, other: Any) -> tf.Tensor:
        return self.value + other

    def __mul__(self, other: Any) -> tf.Tensor:
        return self.value * other
