"""Fine-tuning from a serving signature gives what a GradientTape gives, and goes back to Python."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import flotilla_keras
import numpy as np
import pytest
import tensorflow as tf
from java import Java

STEPS = 3
MOMENTUM = 0.8
WORDS = ["ant", "bee", "cat", "dog", "eel"]


@tf.custom_gradient
def reversed_and_halved(x: tf.Tensor) -> Any:
    return tf.identity(x), lambda upstream: -0.5 * upstream


def attention(layers: Any) -> list[Any]:
    heads = layers.MultiHeadAttention(2, 3)
    return [lambda x: x + heads(x, x, use_causal_mask=True), layers.LayerNormalization()]


# The shape of an example, and the layers through which a gradient must then pass.
CASES: dict[str, tuple[tuple[int, ...], Callable[[Any], list[Any]]]] = {
    "frozen_layer": ((5,), lambda L: [L.Dense(6, "tanh", trainable=False), L.Dense(2)]),
    "batch_norm": ((6, 6, 2), lambda L: [L.Conv2D(3, 3), L.BatchNormalization(), L.ReLU()]),
    "dilated_conv": ((7, 7, 2), lambda L: [L.Conv2D(2, 3, dilation_rate=2, padding="same")]),
    "grouped_conv": ((4, 4, 2), lambda L: [L.Conv2D(6, 2, groups=2, activation="relu")]),
    "grouped_conv_3d": ((3, 3, 3, 2), lambda L: [L.Conv3D(6, 2, groups=2)]),
    "log_softmax": ((4, 3), lambda L: [L.Dense(5, "log_softmax")]),
    "attention": ((4, 3), attention),
    "lstm": ((5, 3), lambda L: [L.LSTM(3)]),
    "custom_gradient": ((5,), lambda L: [L.Lambda(reversed_and_halved, (4,)), L.Dense(2)]),
}


def stack(keras: Any, case: str) -> tuple[Any, np.ndarray]:
    shape, layers = CASES[case]
    inputs = keras.Input(shape, name="x")
    x = keras.layers.Dense(4, "tanh")(inputs)
    for layer in layers(keras.layers):
        x = layer(x)
    return keras.Model(inputs, x), np.random.default_rng(0).normal(size=(3, *shape)).astype("f")


def save(keras: Any, model: Any, directory: Path) -> None:
    """Saves a model as each library's own guide does."""
    (model.export if keras.__name__ == "keras" else model.save)(str(directory))


def tune_in_python(model: Any, x: np.ndarray) -> tuple[dict[str, Any], np.ndarray, float]:
    """Returns the job that does the same in Java, the outputs after it, and how far they moved."""
    inputs, weights = tf.constant(x), model.trainable_weights

    @tf.function(autograph=False)
    def step(target: tf.Tensor) -> Any:
        with tf.GradientTape() as tape:
            outputs = model(inputs, training=False)
            loss = tf.nn.l2_loss(outputs - target)
        return outputs, loss, [tf.convert_to_tensor(g) for g in tape.gradient(loss, weights)]

    before = model(inputs, training=False).numpy()
    target = (before + np.random.default_rng(1).normal(size=before.shape)).astype("f")
    _, loss, gradients = step(target)
    rate = float(0.01 * loss / tf.linalg.global_norm(gradients) ** 2)
    velocities = [0.0] * len(weights)
    for _ in range(STEPS):
        velocities = [MOMENTUM * v + g for v, g in zip(velocities, step(target)[2])]
        for weight, velocity in zip(weights, velocities):
            weight.assign_sub(rate * velocity)
    after = step(target)[0].numpy()
    job = {"inputs": {"x": x}, "target": target, "rate": rate, "momentum": MOMENTUM, "steps": STEPS}
    return job, after, float(np.abs(after - before).max())


def served(directory: Path, x: np.ndarray) -> np.ndarray:
    loaded = tf.saved_model.load(str(directory))
    (output,) = loaded.signatures["serving_default"](x=tf.constant(x)).values()
    return output.numpy()


def check(java: Java, directory: Path, name: str, model: Any, x: np.ndarray, **more: Any) -> None:
    """Tunes a saved model on both sides, and compares all that Java writes, with no original."""
    job, expected, moved = tune_in_python(model, x)
    workers = java("fine_tune", directory=directory, model=name, **job, **more)
    shutil.rmtree(directory / name)
    close = {"rtol": 0, "atol": 0.002 * moved}
    for outputs in workers:
        (in_java,) = outputs.values()
        np.testing.assert_allclose(in_java, expected.ravel(), **close)
    np.testing.assert_allclose(served(directory / f"{name}-copy", x), expected, **close)
    np.testing.assert_allclose(served(directory / f"{name}-export", x), expected, **close)


def stored_floats(directory: Path) -> list[np.ndarray]:
    checkpoint = tf.train.load_checkpoint(str(directory / "variables" / "variables"))
    types = checkpoint.get_variable_to_dtype_map()
    return [checkpoint.get_tensor(key) for key in types if types[key] == tf.float32]


@pytest.mark.parametrize("case", CASES)
def test_java_tunes_as_python_does(keras: Any, java: Java, tmp_path: Path, case: str) -> None:
    model, x = stack(keras, case)
    save(keras, model, tmp_path / "model")
    # Both workers have the same batch, so their mean is what each has.
    check(java, tmp_path, "model", model, x, workers=2 if case == "lstm" else 1)
    # Whichever handle Python reads, it finds a trained weight.
    for value in stored_floats(tmp_path / "model-copy"):
        alike = [w.numpy() for w in model.weights if tuple(w.shape) == value.shape]
        assert any(np.allclose(value, weight, rtol=0, atol=1e-4) for weight in alike)


def test_an_export_has_each_weight_once(keras: Any, java: Java, tmp_path: Path) -> None:
    model, x = stack(keras, "frozen_layer")
    model.compile("adam", "mse")
    model.train_on_batch(x, np.ones((3, 2), "f"))
    save(keras, model, tmp_path / "model")
    check(java, tmp_path, "model", model, x)
    assert sum(v.size for v in stored_floats(tmp_path / "model-export")) == model.count_params()
    check(java, tmp_path, "model-export", model, x)


def test_frozen_weights_stay_so_or_a_warning_says_why_not(
    keras: Any, java: Java, tmp_path: Path
) -> None:
    model, x = stack(keras, "frozen_layer")
    model.compile("sgd", "mse")
    serve = tf.function(lambda x: model(x)).get_concrete_function(tf.TensorSpec(x.shape, name="x"))
    if keras.__name__ == "keras":
        # Until its optimizer is built, nothing in these files tells a frozen weight from another.
        module = tf.Module()
        module.model, module.values = model, [weight.value for weight in model.weights]
        tf.saved_model.save(module, str(tmp_path / "bare"), serve)
        java("fine_tune", directory=tmp_path, model="bare", **tune_in_python(model, x)[0])
        assert "The model does not say which of" in java.log()
    flotilla_keras.export(model, tmp_path / "model")
    check(java, tmp_path, "model", model, x)


@pytest.mark.parametrize("in_file", [False, True])
def test_vocabularies_are_kept(keras: Any, java: Java, tmp_path: Path, in_file: bool) -> None:
    file = tmp_path / "words.txt"
    file.write_text("\n".join(WORDS))
    if in_file:
        lookup = keras.layers.StringLookup(vocabulary=str(file))
    else:
        lookup = keras.layers.TextVectorization(output_sequence_length=2)
        lookup.adapt(WORDS)
    inputs = keras.Input((1,), dtype="string", name="x")
    model = keras.Model(inputs, keras.layers.Embedding(8, 3)(lookup(inputs)))
    save(keras, model, tmp_path / "model")
    file.unlink()
    x = np.array([["cat"], ["eel ant"], ["bee"]])
    check(java, tmp_path, "model", model, x)
    assets = [each.name for each in (tmp_path / "model-export").glob("assets/*")]
    assert assets == ["words.txt"] * in_file
    check(java, tmp_path, "model-export", model, x)
