"""Works out the names, types and shapes of what a model is fed and what it returns."""

from __future__ import annotations

from collections import Counter
from typing import Any

import tensorflow as tf


def of_inputs(model: Any, given: Any) -> Any:
    """Returns named specs, in the structure that the model takes."""
    if given is not None:
        return named(given, "x")
    if getattr(model, "inputs", None):
        # A Sequential model of Keras 3 may have only the flat list.
        structure = model.inputs[0] if _is_sequential(model) else model.input
        if isinstance(structure, dict):
            return named(structure, "x")
        return tf.nest.map_structure(lambda each: _spec(each, each.name), structure)
    # A subclassed model remembers what it was built for. Keras 3 keeps only the shape.
    remembered = model.save_spec() if hasattr(model, "save_spec") else None
    if remembered:
        return named(remembered[0][0], "x")
    shape = (model.get_build_config() or {}).get("input_shape")
    if isinstance(shape, (tuple, list)) and all(n is None or isinstance(n, int) for n in shape):
        return tf.TensorSpec([None, *shape[1:]], tf.float32, "x")
    raise ValueError(
        f"The model '{model.name}' does not declare its inputs. Pass inputs=, with a"
        " tf.TensorSpec or an example batch for each"
    )


def of_labels(model: Any, outputs: Any, given: Any) -> Any:
    """Returns a spec for the labels of each output, or None if the model has no loss."""
    if given is not None:
        return named(given, "y")
    if not getattr(model, "loss", None):
        return None
    names = output_names(model, outputs)
    specs = []
    for name, output, loss in zip(names, tf.nest.flatten(outputs), _losses(model, outputs, names)):
        key = "y" if len(names) == 1 else f"y_{name}"
        shape = [None, *output.shape[1:]] if output.shape.rank else None
        if "sparse" in _name_of(loss).lower():
            specs.append(tf.TensorSpec(shape and shape[:-1], tf.int32, key))
        else:
            wide = output.dtype == tf.float64
            specs.append(tf.TensorSpec(shape, tf.float64 if wide else tf.float32, key))
    return tf.nest.pack_sequence_as(outputs, specs)


def output_names(model: Any, outputs: Any) -> list[str]:
    """Returns a name for each output: its key in a dict, or its layer's, or else its number."""
    if isinstance(outputs, dict):
        return _paths(outputs)
    count = len(tf.nest.flatten(outputs))
    names = list(getattr(model, "output_names", None) or [])
    return names if len(set(names)) == len(names) == count else _numbered("output", count)


def named(structure: Any, stem: str) -> Any:
    """Turns specs or examples into specs, named by their key in a dict or else by their place."""
    leaves = tf.nest.flatten(structure)
    if isinstance(structure, dict):
        names = [path if stem == "x" else f"{stem}_{path}" for path in _paths(structure)]
    else:
        names = [stem] if len(leaves) == 1 else _numbered(stem, len(leaves))
    specs = [
        _spec(leaf, isinstance(leaf, tf.TensorSpec) and leaf.name or name)
        for leaf, name in zip(leaves, names)
    ]
    return tf.nest.pack_sequence_as(structure, specs)


def by_name(structure: Any) -> dict[str, tf.TensorSpec]:
    specs = tf.nest.flatten(structure)
    repeated = [name for name, n in Counter(spec.name for spec in specs).items() if n > 1]
    if repeated:
        raise ValueError(
            f"Inputs and labels need names of their own, but several are called {repeated}. Pass"
            " inputs= or labels=, with tf.TensorSpecs that have other names"
        )
    return {spec.name: spec for spec in specs}


def _spec(like: Any, name: str) -> tf.TensorSpec:
    if isinstance(like, tf.TensorSpec):
        return tf.TensorSpec(like.shape, like.dtype, name)
    kind = type(getattr(like, "type_spec", like)).__name__
    flagged = getattr(like, "sparse", False) or getattr(like, "ragged", False)
    if flagged or kind.startswith(("Sparse", "Ragged")):
        raise ValueError(f"'{name}' is sparse or ragged, and only dense tensors can be fed")
    if not hasattr(like, "shape"):
        raise TypeError(f"'{name}' must be a tf.TensorSpec or an array, not a {kind}")
    return tf.TensorSpec([None, *like.shape[1:]], tf.as_dtype(like.dtype), name)


def _is_sequential(model: Any) -> bool:
    return len(model.inputs) == 1 and any(c.__name__ == "Sequential" for c in type(model).__mro__)


def _losses(model: Any, outputs: Any, names: list[str]) -> list[Any]:
    """Returns the loss of each output."""
    loss = model.loss
    if isinstance(loss, dict):
        by_path = dict(zip(_paths(loss), tf.nest.flatten(loss)))
        layers = getattr(model, "output_names", None) or names
        return [by_path.get(name, by_path.get(layer)) for name, layer in zip(names, layers)]
    losses = tf.nest.flatten(loss)
    return list(losses) if len(losses) == len(tf.nest.flatten(outputs)) else losses[:1] * len(names)


def _name_of(loss: Any) -> str:
    """Returns all that a loss is known by, be it a string, a function or an object."""
    if isinstance(loss, str):
        return "sparse" if loss.lower() == "scce" else loss
    return " ".join([getattr(loss, "__name__", ""), *(c.__name__ for c in type(loss).__mro__)])


def _paths(structure: Any) -> list[str]:
    """Names the leaves of a structure, in the order of tf.nest.flatten."""
    if isinstance(structure, dict):
        children = sorted(structure.items())
    elif isinstance(structure, (list, tuple)):
        children = list(enumerate(structure))
    else:
        return [""]
    return [
        f"{key}_{path}" if path else str(key) for key, child in children for path in _paths(child)
    ]


def _numbered(stem: str, count: int) -> list[str]:
    return [f"{stem}_{i}" for i in range(count)]
