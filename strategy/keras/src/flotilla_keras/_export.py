"""Writes a model with its training step, and the manifest of its variables."""

from __future__ import annotations

import gc
import os
from pathlib import Path
from typing import Any

import tensorflow as tf
from tensorflow.core.protobuf import saved_model_pb2

from . import _manifest, _seeds, _signatures, _variables


def export(
    model: Any,
    directory: str | os.PathLike[str],
    *,
    inputs: Any = None,
    labels: Any = None,
    sample_weights: Any = None,
) -> None:
    """Writes a compiled model as a SavedModel that Flotilla's KerasModel can train.

    The signatures `train` and `evaluate` take the model's inputs by name, and the labels as `y`,
    or as `y_NAME` if there are several outputs. They give the loss and the metrics of that batch.
    `evaluate_more` gives those of all batches since the last of the other two.
    `serving_default` takes the inputs alone.

    No value of the model changes. Its optimizer and metrics are built, as `fit` would build them.

    Each keyword argument is a `tf.TensorSpec` or an example batch, or a list or dict of them.

    Args:
        model: A built and compiled model of Keras 3 or tf-keras.
        directory: Where to write it.
        inputs: What the model takes, if it does not declare that.
        labels: What its loss takes. The default is float32 in the shape of the output, or int32
            without the last axis for a sparse loss.
        sample_weights: If given, the steps also take `sample_weight`.

    Raises:
        ValueError: If the model is not built or compiled, or its steps cannot be traced.
    """
    library = _variables.library_of(model)
    if getattr(model, "optimizer", None) is None:
        raise ValueError(f"The model '{model.name}' has no optimizer. Call compile first")
    with _seeds.resumable(model, library):
        signatures = _signatures.trace(model, inputs, labels, sample_weights)
        used = [v for function in signatures.values() for v in function.variables]

    weights, optimizer = _variables.of_model(model), _variables.of_optimizer(model)
    metrics = _variables.of_metrics(model)
    rest = _variables.others(model, used, weights + optimizer + metrics)
    groups = {"model": weights, "optimizer": optimizer, "other": metrics + rest}
    by_attribute = {
        f"{group}_{i}": (group, variable)
        for group, variables in groups.items()
        for i, variable in enumerate(variables)
    }

    # The model itself is not saved, since Keras would add handles, traces and attributes.
    root = tf.Module()
    for attribute, (_, variable) in by_attribute.items():
        setattr(root, attribute, variable.value)
    # An optimizer in Java has only the graph, in which these lists tell it what is frozen.
    trained = [variable.value for variable in weights if variable.role_if_written == "WEIGHT"]
    root.lists = {"variables": [v.value for v in weights], "trainable_variables": trained}
    root.resources = _resources_of(signatures)
    path = Path(directory)
    (path / _manifest.FILE).unlink(missing_ok=True)
    tf.saved_model.save(root, str(path), signatures)

    ops, written = _handles_in(path)
    entries = [
        _manifest.Entry(
            group=group,
            name=variable.name,
            dtype=variable.value.dtype.name,
            shape=variable.value.shape.as_list(),
            key=f"{attribute}/.ATTRIBUTES/VARIABLE_VALUE",
            op=ops.get(attribute),
            role=variable.role_if_written if attribute in written else variable.role,
        )
        for attribute, (group, variable) in by_attribute.items()
    ]
    _manifest.Manifest(library, type(model.optimizer).__name__, entries).write(path)


def _resources_of(signatures: dict[str, Any]) -> list[Any]:
    """Returns the lookup tables and asset files that functions use."""
    captured = {id(tensor) for f in signatures.values() for tensor in f.captured_inputs}
    # A function knows only their tensors, and the owner may be in any attribute or closure.
    kinds = (tf.saved_model.experimental.TrackableResource, tf.saved_model.Asset)
    owners = [each for each in gc.get_objects() if issubclass(type(each), kinds)]
    return [each for each in owners if captured.intersection(map(id, vars(each).values()))]


def _handles_in(directory: Path) -> tuple[dict[str, str], set[str]]:
    """Returns the op of each attribute of the saved root, and those that `train` may write.

    Saving renames variables whose names clash. But a signature is a call whose last inputs are
    the objects that its function has captured, and the SavedModel lists those in the same order.
    """
    saved = saved_model_pb2.SavedModel.FromString((directory / "saved_model.pb").read_bytes())
    graph = saved.meta_graphs[0]
    objects = graph.object_graph_def
    attributes = {child.node_id: child.local_name for child in objects.nodes[0].children}
    nodes = {node.name: node for node in graph.graph_def.node}
    ops, written = {}, set()
    for key, signature in graph.signature_def.items():
        if key.startswith("__"):
            continue
        call = nodes[next(iter(signature.outputs.values())).name.split(":")[0]]
        captured = objects.concrete_functions[call.attr["f"].func.name].bound_inputs
        only_read = set(call.attr["_read_only_resource_inputs"].list.i)
        for index, node_id in enumerate(captured, len(call.input) - len(captured)):
            if node_id in attributes:
                ops[attributes[node_id]] = call.input[index]
                if key == "train" and index not in only_read:
                    written.add(attributes[node_id])
    return ops, written
