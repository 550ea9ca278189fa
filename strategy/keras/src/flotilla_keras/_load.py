"""Brings trained values back into a Keras model."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import tensorflow as tf

from . import _manifest, _variables


def load_weights(model: Any, directory: str | os.PathLike[str], optimizer: bool = False) -> None:
    """Gives a model the weights of an export that has been trained and saved in Java.

    Args:
        model: The model that was exported, or one with the same structure. Its names, and which
            of its layers are frozen, may differ.
        directory: What `KerasModel.save` or `SavedModels.copyWithWeights` wrote.
        optimizer: Whether its optimizer also takes the slots, step count and learning rate, so
            that `fit` goes on where Java stopped.

    Raises:
        ValueError: If the directory is no such export, or is of another model. No value has
            changed then.
    """
    path = Path(directory)
    library = _variables.library_of(model)
    manifest = _manifest.Manifest.read(path)
    if manifest.library != library:
        raise ValueError(
            f"{path} is from {manifest.library}, and the model from {library}, which may order"
            " its weights differently"
        )
    pairs = _matched(manifest.group("model"), _variables.of_model(model), path, "model")
    if optimizer:
        _build_optimizer(model, manifest.optimizer, path)
        mine = _variables.of_optimizer(model)
        pairs += _matched(manifest.group("optimizer"), mine, path, "optimizer")
    try:
        checkpoint = tf.train.load_checkpoint(str(path / "variables" / "variables"))
        values = [checkpoint.get_tensor(entry.key) for entry, _ in pairs]
    except (tf.errors.OpError, IndexError, RuntimeError) as error:
        raise ValueError(f"The variables in {path} cannot be read: {error}") from error
    for (_, variable), value in zip(pairs, values):
        variable.value.assign(value)


def _build_optimizer(model: Any, expected: str, path: Path) -> None:
    optimizer = getattr(model, "optimizer", None)
    if optimizer is None:
        raise ValueError(f"The model '{model.name}' has no optimizer. Call compile first")
    if type(optimizer).__name__ != expected:
        raise ValueError(f"{path} was trained by {expected}, not {type(optimizer).__name__}")

    # Tracing an update builds an optimizer of any generation, and updates nothing.
    @tf.function(autograph=False)  # type: ignore[untyped-decorator]
    def update() -> None:
        optimizer.apply_gradients([(tf.zeros_like(v), v) for v in model.trainable_weights])

    update.get_concrete_function()


def _matched(
    saved: list[_manifest.Entry], mine: list[_variables.Variable], path: Path, owner: str
) -> list[tuple[_manifest.Entry, _variables.Variable]]:
    """Pairs variables by their place, because Keras numbers its names anew in each process."""
    for entry, variable in zip(saved, mine):
        dtype, shape = variable.value.dtype.name, variable.value.shape.as_list()
        alike = owner == "optimizer" or _kind(entry.name) == _kind(variable.name)
        if not alike or (entry.dtype, entry.shape) != (dtype, shape):
            raise ValueError(
                f"{path} has '{entry.name}', {entry.dtype} {entry.shape}, where the {owner} has"
                f" '{variable.name}', {dtype} {shape}"
            )
    if len(saved) != len(mine):
        raise ValueError(f"The {owner} has {len(mine)} variables, and that in {path} {len(saved)}")
    return list(zip(saved, mine))


def _kind(name: str) -> str:
    """Returns "kernel" for "dense_3/kernel", and "variable" for "layer/variable_7"."""
    return re.sub(r"_\d+$", "", name.rsplit("/", 1)[-1])
