"""What flotilla_keras infers, leaves alone and refuses. These tests need no Java."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import flotilla_keras
import numpy as np
import pytest
import tensorflow as tf

X = np.linspace(-1, 1, 12, dtype="float32").reshape(4, 3)
MANIFEST = Path("assets.extra", "flotilla.json")


def blocks(keras: Any, widths: tuple[int, ...] = (3, 3), optimizer: str = "adam") -> Any:
    class Block(keras.layers.Layer):
        def __init__(self) -> None:
            super().__init__()
            self.parts = [keras.layers.Dense(width) for width in widths]

        def call(self, x: tf.Tensor) -> tf.Tensor:
            for part in self.parts:
                x = part(x)
            return x

    model = keras.Sequential([keras.Input((3,), name="x"), Block(), keras.layers.Dropout(0.1)])
    model.compile(optimizer, "mse", metrics=["mae"])
    return model


def values(variables: Any) -> list[Any]:
    return [v.numpy().tolist() for v in (variables() if callable(variables) else variables)]


def inputs_of(directory: Path) -> dict[str, tuple[str, list[int | None]]]:
    specs = tf.saved_model.load(str(directory)).signatures["train"].structured_input_signature[1]
    return {name: (spec.dtype.name, spec.shape.as_list()) for name, spec in specs.items()}


def test_exporting_leaves_the_model_as_it_was(keras: Any, tmp_path: Path) -> None:
    model = blocks(keras)
    model.train_on_batch(X, X)

    def state() -> list[Any]:
        variables = [model.variables, model.optimizer.variables, model.metrics[0].variables]
        generators = [vars(layer).get("_random_generator") for layer in model.layers]
        return [*map(values, variables), [v.name for v in model.variables], generators]

    before = state()
    flotilla_keras.export(model, tmp_path)
    assert state() == before


def test_weights_go_back_whatever_is_frozen_and_another_model_is_refused(
    keras: Any, tmp_path: Path
) -> None:
    model, same = blocks(keras), blocks(keras)
    model.layers[0].parts[0].trainable = False
    flotilla_keras.export(model, tmp_path)
    flotilla_keras.load_weights(same, tmp_path)
    np.testing.assert_array_equal(same(X), model(X))

    for other, message in [
        (
            blocks(keras, (3, 4)),
            r"float32 \[3, 3\], where the model has .*kernel', float32 \[3, 4\]",
        ),
        (blocks(keras, (3,)), "The model has 2 variables, and that in .* 4"),
        (blocks(keras, optimizer="sgd"), "trained by Adam, not SGD"),
        (blocks(keras), "The optimizer has|where the optimizer has"),
    ]:
        before = values(other.weights)
        with pytest.raises(ValueError, match=message):
            flotilla_keras.load_weights(other, tmp_path, optimizer=True)
        assert values(other.weights) == before

    manifest = json.loads((tmp_path / MANIFEST).read_text())
    for text, message in [
        (json.dumps({**manifest, "format": 2}), "has format 2"),
        ("[", "damaged"),
    ]:
        (tmp_path / MANIFEST).write_text(text)
        with pytest.raises(ValueError, match=message):
            flotilla_keras.load_weights(same, tmp_path)
    with pytest.raises(ValueError, match="neither from flotilla_keras.export"):
        flotilla_keras.load_weights(same, tmp_path / "variables")


def test_a_subclassed_model_takes_specs_or_examples(keras: Any, tmp_path: Path) -> None:
    class Scorer(keras.Model):
        def __init__(self) -> None:
            super().__init__()
            self.embedding = keras.layers.Embedding(5, 3)

        def call(self, inputs: dict[str, tf.Tensor]) -> tf.Tensor:
            return self.embedding(inputs["id"]) * inputs["features"]

    def by_class(labels: tf.Tensor, logits: tf.Tensor) -> tf.Tensor:
        flat = labels[:, 0] if labels.shape[1:] == [1] else labels
        return tf.nn.sparse_softmax_cross_entropy_with_logits(tf.cast(flat, "int64"), logits)

    model, example = Scorer(), {"id": np.arange(4), "features": X}
    with pytest.raises(ValueError, match="is not built"):
        flotilla_keras.export(model, tmp_path)
    model(example)
    with pytest.raises(ValueError, match="Call compile first"):
        flotilla_keras.export(model, tmp_path)
    model.compile("sgd", by_class)
    with pytest.raises(ValueError, match="train_step fails on .* pass inputs= or labels="):
        flotilla_keras.export(model, tmp_path, inputs=example)
    labels = tf.TensorSpec([None], tf.int64)
    flotilla_keras.export(model, tmp_path, inputs=example, labels=labels, sample_weights=X[:, 0])
    assert inputs_of(tmp_path) == {
        "id": ("int64", [None]),
        "features": ("float32", [None, 3]),
        "y": ("int64", [None]),
        "sample_weight": ("float32", [None]),
    }


def test_an_input_may_not_be_named_as_the_labels_are(keras: Any, tmp_path: Path) -> None:
    model = keras.Sequential([keras.Input((3,), name="y"), keras.layers.Dense(1)])
    model.compile("sgd", "mse")
    with pytest.raises(ValueError, match=r"several are called \['y'\]"):
        flotilla_keras.export(model, tmp_path)
    with pytest.raises(TypeError, match="not a str"):
        flotilla_keras.export("model.keras", tmp_path)
