"""Lists a model's variables, in an order that depends neither on names nor on what is frozen."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import tensorflow as tf


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    value: tf.Variable
    role: str | None
    # Its role if the training step turns out to write it.
    role_if_written: str | None


def library_of(model: Any) -> str:
    """Returns "keras" or "tf_keras", and refuses anything but a built model on TensorFlow."""
    packages = [c.__module__.split(".")[0] for c in type(model).__mro__ if c.__name__ == "Model"]
    if not packages or packages[-1] not in ("keras", "tf_keras"):
        raise TypeError(f"Expected a model of Keras 3 or tf-keras, not a {type(model).__name__}")
    if not model.built:
        raise ValueError(f"The model '{model.name}' is not built. Call it on a batch first")
    if isinstance(model, tf.Module):
        return "tf_keras"
    import keras

    if keras.backend.backend() != "tensorflow":
        raise ValueError(
            f"Keras runs on {keras.backend.backend()}. Set KERAS_BACKEND=tensorflow before"
            " importing it"
        )
    return "keras"


def of_model(model: Any) -> list[Variable]:
    """Returns the weights, trainable or not."""
    weights = model.weights
    if library_of(model) == "tf_keras":
        # Here a layer lists its trainable weights first, so freezing would change the order.
        listed = _identities(weights)
        weights = [v for v in _tracked_by(model) if _identity(v) in listed] + weights
    trained = _identities(model.trainable_weights)
    # A metric that a layer holds may be listed with its weights.
    counts = _identities(v.value for v in of_metrics(model))
    return [
        _variable(v, "FROZEN", "WEIGHT" if _identity(v) in trained else "STATISTIC")
        if _unwrap(v).dtype.is_floating
        else _variable(v, None, None)
        for v in _distinct(weights)
        if _identity(v) not in counts
    ]


def of_optimizer(model: Any) -> list[Variable]:
    """Returns the slots, settings and counters of an optimizer that has been built."""
    optimizer = model.optimizer
    if library_of(model) == "keras":
        variables = optimizer.variables
    else:
        weights = _identities(model.weights)
        # Its own list lacks the learning rate and the loss scale, and the older optimizers do not
        # track their slots.
        listed = optimizer.variables() if callable(optimizer.variables) else optimizer.variables
        variables = [v for v in [*listed, *_tracked_by(optimizer)] if _identity(v) not in weights]
    return [_variable(v, *_roles_in_optimizer(v)) for v in _distinct(variables)]


def of_metrics(model: Any) -> list[Variable]:
    counts = [v for metric in model.metrics for v in metric.variables]
    return [_variable(v, "METRIC", "METRIC") for v in _distinct(counts)]


def others(model: Any, used: Iterable[tf.Variable], known: list[Variable]) -> list[Variable]:
    """Returns the rest of the variables that are used: seeds, and what Keras does not list."""
    seeds = _identities(model.variables) - _identities(model.weights)
    listed = _identities(v.value for v in known)
    rest = [v for v in _distinct(used) if _identity(v) not in listed]
    roles = ["RANDOM_STATE" if _identity(v) in seeds and v.dtype.is_integer else None for v in rest]
    return [_variable(v, role, role) for v, role in zip(rest, roles)]


def _roles_in_optimizer(variable: Any) -> tuple[str, str]:
    if not _unwrap(variable).dtype.is_floating:
        return "COUNTER", "COUNTER"
    # The optimizer chooses how these names end, whatever it and the layers are called.
    name = _name(variable)
    if name.endswith("_gradient_accumulator"):
        return "ACCUMULATOR", "ACCUMULATOR"
    settings = ("learning_rate", "dynamic_scale", "current_loss_scale")
    is_setting = name.endswith(settings) and len(variable.shape) == 0
    return "SETTING", "SETTING" if is_setting else "SLOT"


def _tracked_by(root: Any) -> Iterator[tf.Variable]:
    """Walks the tree that a checkpoint would hold, but for a model's optimizer."""
    seen = {id(getattr(root, "optimizer", None)): None}
    stack = [root]
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen[id(node)] = node
            if isinstance(node, tf.Variable):
                yield node
            else:
                stack.extend(reversed(tf.train.TrackableView.children(node).values()))


def _variable(variable: Any, role: str | None, role_if_written: str | None) -> Variable:
    return Variable(_name(variable), _unwrap(variable), role, role_if_written)


def _name(variable: Any) -> str:
    return str(getattr(variable, "path", variable.name)).removesuffix(":0")


def _unwrap(variable: Any) -> Any:
    """Returns TensorFlow's variable. Saving Keras 3's wrapper would give it a second handle."""
    return variable if isinstance(variable, tf.Variable) else getattr(variable, "value", None)


def _identity(variable: Any) -> int:
    """Is the same for a variable and its wrappers."""
    return id(_unwrap(variable).handle)


def _identities(variables: Iterable[Any]) -> set[int]:
    return {_identity(v) for v in _distinct(variables)}


def _distinct(variables: Iterable[Any]) -> list[Any]:
    """Drops repeats, and the vocabularies that tf-keras lists as weights."""
    found: dict[int, Any] = {}
    for variable in variables:
        if isinstance(_unwrap(variable), tf.Variable):
            found.setdefault(_identity(variable), variable)
    return list(found.values())
