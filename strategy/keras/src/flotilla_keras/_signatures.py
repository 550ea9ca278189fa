"""Traces a model's own steps, as functions of named tensors."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import tensorflow as tf

from . import _specs


def trace(model: Any, inputs: Any, labels: Any, sample_weights: Any) -> dict[str, Any]:
    """Returns the concrete function of each signature. None of them is run."""
    x = _specs.of_inputs(model, inputs)
    forward = tf.function(lambda x: model(x, training=False))
    outputs = _traced(forward, x, "forward pass").structured_outputs
    names = _specs.output_names(model, outputs)
    signatures = {
        "serving_default": _by_name(x, lambda x: dict(zip(names, tf.nest.flatten(forward(x)))))
    }

    y = _specs.of_labels(model, outputs, labels)
    batch: Any = (x, y)
    if sample_weights is not None:
        if y is None:
            raise ValueError("The model has no loss, so sample_weights= needs labels= too")
        batch = (x, y, _specs.named(sample_weights, "sample_weight"))
    elif y is None:
        # This is how fit passes on inputs that have no labels.
        batch = (x,) if isinstance(x, (list, tuple)) else x

    def afresh(step: Any) -> Callable[[Any], Any]:
        def run(data: Any) -> Any:
            model.reset_metrics()
            return step(data)

        return run

    # The first trace builds the optimizer and the metrics, which can be reset only after that.
    train = tf.function(lambda data: _figures(model.train_step(data)))
    _traced(train, batch, "train_step")
    signatures["train"] = _by_name(batch, afresh(train))

    test = tf.function(lambda data: _figures(model.test_step(data)))
    try:
        _traced(test, batch, "test_step")
    except ValueError as error:
        # A model may have a train_step of its own, and no loss for the stock test_step.
        if getattr(model, "loss", None):
            raise
        warnings.warn(f"The export cannot evaluate. {error}", stacklevel=3)
    else:
        signatures["evaluate"] = _by_name(batch, afresh(test))
        signatures["evaluate_more"] = _by_name(batch, test)
    return signatures


def _traced(function: Any, specs: Any, what: str) -> Any:
    _specs.by_name(specs)
    try:
        # Without names, the calls that follow find this trace.
        return function.get_concrete_function(
            tf.nest.map_structure(lambda spec: tf.TensorSpec(spec.shape, spec.dtype), specs)
        )
    except Exception as error:
        raise ValueError(
            f"The model's {what} fails on {specs}. If that is not what it takes, pass inputs= or"
            f" labels=. The cause is {type(error).__name__}: {error}"
        ) from error


def _by_name(specs: Any, body: Callable[[Any], Any]) -> Any:
    """Traces a function of one structure as a function of its leaves."""

    def signature(*leaves: tf.Tensor) -> Any:
        return body(tf.nest.pack_sequence_as(specs, list(leaves)))

    return tf.function(signature).get_concrete_function(*tf.nest.flatten(specs))


def _figures(logs: Any) -> dict[str, tf.Tensor]:
    """Flattens what a step returns. Keras nests the results of some metrics."""
    if not isinstance(logs, dict) or not logs:
        raise ValueError(f"A step must return a dict with its loss, not {logs!r}")
    figures = {}
    for name, value in logs.items():
        if isinstance(value, dict):
            figures.update(_figures(value))
        else:
            figures[name] = tf.cast(value, tf.float32)
    return figures
