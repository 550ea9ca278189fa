"""A model's own step on two workers gives what two Keras models give that are averaged by hand."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import flotilla_keras
import numpy as np
import pytest
import tensorflow as tf
from java import Java

STEPS = 6
INTERVAL = 3
WORDS = ["ant", "bee", "cat", "dog", "eel"]
Batch = dict[str, np.ndarray]


def numbers(random: np.random.Generator, *shape: int) -> np.ndarray:
    return random.normal(size=(4, *shape)).astype("float32")


def classes(random: np.random.Generator, count: int, *shape: int) -> np.ndarray:
    return random.integers(0, count, (4, *shape), "int32")


@dataclass
class Case:
    build: Callable[[Any], Any]
    batch: Callable[[np.random.Generator], Batch]
    # Turns a batch by name into the x and y that Keras takes.
    arrange: Callable[[dict[str, Any]], tuple[Any, Any]] = lambda batch: (batch["x"], batch["y"])
    rule: str = "AVERAGE"


def classifier(keras: Any) -> Any:
    layers = keras.layers
    model = keras.Sequential(
        [
            keras.Input((5,), name="x"),
            layers.Dense(6),
            layers.Dense(6, use_bias=False, name="momentum", kernel_regularizer="l2"),
            layers.BatchNormalization(momentum=0.5),
            layers.Dense(3, "softmax"),
        ]
    )
    # Keras 3.0 itself trains a layer that its constructor has frozen.
    model.layers[0].trainable = False
    optimizer = keras.optimizers.AdamW(0.02, epsilon=1e-3, clipnorm=1.0, name="renamed")
    model.compile(optimizer, "sparse_categorical_crossentropy", metrics=["accuracy"])
    return model


def text_and_numbers(keras: Any) -> Any:
    layers = keras.layers
    inputs = {
        "Text": keras.Input((1,), dtype="string", name="Text"),
        "age": keras.Input((2,), name="age"),
    }
    words = layers.TextVectorization(vocabulary=WORDS, output_sequence_length=3)(inputs["Text"])
    read = layers.GlobalAveragePooling1D()(layers.Embedding(8, 3, mask_zero=True)(words))
    model = keras.Model(
        inputs, layers.Dense(1, "sigmoid")(layers.concatenate([read, inputs["age"]]))
    )
    optimizer = keras.optimizers.RMSprop(0.02, momentum=0.5, epsilon=1e-3)
    model.compile(optimizer, "binary_crossentropy", metrics=[keras.metrics.AUC(name="auc")])
    return model


def two_heads(keras: Any) -> Any:
    layers = keras.layers
    user, item = keras.Input((), dtype="int32", name="user"), keras.Input((3,), name="item")
    both = layers.concatenate([layers.Embedding(5, 3)(user), item])
    model = keras.Model(
        [user, item], [layers.Dense(1, name="a")(both), layers.Dense(4, name="b")(both)]
    )
    rate = keras.optimizers.schedules.ExponentialDecay(0.1, 2, 0.5)
    sparse = keras.losses.SparseCategoricalCrossentropy(from_logits=True)
    model.compile(keras.optimizers.SGD(rate, momentum=0.9), {"a": "mse", "b": sparse})
    return model


def regression(keras: Any, optimizer: Any, dropout: float = 0) -> Any:
    layers = keras.layers
    hidden = [layers.Dense(20, "tanh"), *([layers.Dropout(dropout)] if dropout else [])]
    model = keras.Sequential([keras.Input((5,), name="x"), *hidden, layers.Dense(1)])
    model.compile(optimizer, "mse", metrics=["mae"])
    return model


def scaled(keras: Any) -> Any:
    inner = keras.optimizers.Adagrad(0.1)
    return regression(
        keras, keras.mixed_precision.LossScaleOptimizer(inner, dynamic_growth_steps=2)
    )


def points(random: np.random.Generator) -> Batch:
    return {"x": numbers(random, 5), "y": numbers(random, 1)}


CASES = {
    "classifier": Case(classifier, lambda r: {"x": numbers(r, 5), "y": classes(r, 3)}, rule="KEEP"),
    "text_and_numbers": Case(
        text_and_numbers,
        lambda r: {
            "Text": np.array([[" ".join(r.choice(WORDS, n))] for n in (1, 2, 3, 2)]),
            "age": numbers(r, 2),
            "y": np.array([[0], [1], [1], [0]], "float32"),
        },
        lambda b: ({"Text": b["Text"], "age": b["age"]}, b["y"]),
    ),
    "two_heads": Case(
        two_heads,
        lambda r: {
            "user": classes(r, 5),
            "item": numbers(r, 3),
            "y_a": numbers(r, 1),
            "y_b": classes(r, 4),
        },
        lambda b: ([b["user"], b["item"]], [b["y_a"], b["y_b"]]),
    ),
    "loss_scale": Case(scaled, points),
}


def arranged(case: Case, batch: Batch) -> tuple[Any, Any]:
    return case.arrange({name: tf.constant(value) for name, value in batch.items()})


def slots(model: Any) -> list[Any]:
    """No weight of these models is a scalar, and each setting and counter is."""
    variables = model.optimizer.variables
    return [v for v in (variables() if callable(variables) else variables) if len(v.shape)]


def floats(model: Any) -> list[Any]:
    return [w for w in model.weights if "float" in str(getattr(w, "dtype", ""))]


def train_on(case: Case, model: Any, batch: Batch) -> dict[str, float]:
    model.run_eagerly = True  # For so few steps that is quicker.
    model.reset_metrics()
    return model.train_on_batch(*arranged(case, batch), return_dict=True)


def simulate(case: Case, models: list[Any], batches: list[list[Batch]]) -> list[list[Any]]:
    """Trains one model for each worker, and returns the logs of each."""
    logs: list[list[Any]] = [[] for _ in models]
    for step in range(1, STEPS + 1):
        for model, own, log in zip(models, batches, logs):
            log.append(train_on(case, model, own[step - 1]))
        if step == 1:
            for first, second in zip(*(floats(m) + slots(m) for m in models)):
                second.assign(first.numpy())
        if step % INTERVAL == 0:
            for pair in zip(*(floats(m) + slots(m) * (case.rule != "KEEP") for m in models)):
                mean = np.mean([v.numpy() for v in pair], axis=0)
                for variable in pair:
                    variable.assign(mean)
    return logs


def assert_close(actual: Any, expected: Any) -> None:
    np.testing.assert_allclose(np.ravel(actual), np.ravel(expected), rtol=2e-4, atol=2e-5)


def assert_same_figures(actual: dict[str, float], expected: dict[str, float]) -> None:
    assert actual.keys() == expected.keys()
    assert_close([actual[name] for name in expected], list(expected.values()))


def losses(worker: dict[str, Any]) -> list[float]:
    return [log["loss"] for log in worker["logs"]]


@pytest.mark.parametrize("name", CASES)
def test_two_workers_match_keras(keras: Any, java: Java, tmp_path: Path, name: str) -> None:
    case, random = CASES[name], np.random.default_rng(3)
    batches = [[case.batch(random) for _ in range(STEPS)] for _ in range(2)]
    model, twin, fresh = (case.build(keras) for _ in range(3))
    for source, copy in zip(floats(model), floats(twin)):
        copy.assign(source.numpy())
    flotilla_keras.export(model, tmp_path / "model")
    job = {"workers": 2, "batches": batches, "interval": INTERVAL, "rule": case.rule}
    plain = java("local_step", directory=tmp_path, **job)
    workers = java("keras_model", directory=tmp_path, **job)

    for expected, worker, plainly in zip(simulate(case, [model, twin], batches), workers, plain):
        for log, wanted in zip(worker["logs"], expected, strict=True):
            assert_same_figures(log, wanted)
        assert losses(plainly) == pytest.approx(losses(worker), rel=1e-5)
    frozen = [w for layer in model.layers if not layer.trainable for w in floats(layer)]
    sizes = [w.numpy().nbytes for w in floats(model) + slots(model) * (case.rule != "KEEP")]
    sent = sum(sizes) - sum(w.numpy().nbytes for w in frozen)
    assert [workers[0]["sent"], plain[0]["sent"]] == [sent, sent]

    whole = {key: np.concatenate([batch[key] for batch in batches[0]]) for key in batches[0][0]}
    model.reset_metrics()
    evaluated = model.test_on_batch(*arranged(case, whole), return_dict=True)
    assert_same_figures(workers[0]["evaluated"], evaluated)

    first = batches[0][0]
    outputs = tf.nest.flatten(model(arranged(case, first)[0]))
    inputs = {key: tf.constant(value) for key, value in first.items() if key[0] != "y"}
    found = [workers[0]["predicted"]]
    for directory in ("trained", "served"):
        loaded = tf.saved_model.load(str(tmp_path / directory))
        found.append(loaded.signatures["serving_default"](**inputs))
    for each in found:
        for key, output in zip(sorted(each), outputs, strict=True):
            assert_close(each[key], output)

    # Keras goes on from the saved model as it goes on from its own.
    flotilla_keras.load_weights(fresh, tmp_path / "trained", optimizer=True)
    for each in (model, fresh):
        train_on(case, each, first)
    for actual, wanted in zip(floats(fresh), floats(model), strict=True):
        assert_close(actual.numpy(), wanted.numpy())


def test_workers_draw_their_own_masks_and_resume_them(
    keras: Any, java: Java, tmp_path: Path
) -> None:
    # With no learning and one batch, the losses differ only by the masks.
    model = regression(keras, keras.optimizers.SGD(0.0), dropout=0.5)
    flotilla_keras.export(model, tmp_path / "model")
    batches = [[points(np.random.default_rng(4))] * STEPS] * 2
    job = {"directory": tmp_path, "workers": 2, "batches": batches, "interval": 2, "rule": "KEEP"}
    whole = java("keras_model", checkpoint_at=4, **job)
    for first, second in (whole, java("local_step", **job)):
        assert len({*losses(first), *losses(second)[1:]}) == 2 * STEPS - 1
    resumed = java("keras_model", resume=True, **job)
    assert [losses(worker) for worker in resumed] == [losses(worker)[4:] for worker in whole]


def test_every_handle_of_a_plainly_saved_model_is_trained(
    keras: Any, java: Java, tmp_path: Path
) -> None:
    case, random = (
        Case(lambda k: regression(k, k.optimizers.Adam(0.01)), points),
        np.random.default_rng(5),
    )
    model = case.build(keras)
    x, y = tf.TensorSpec([None, 5], name="x"), tf.TensorSpec([None, 1], name="y")
    train = tf.function(lambda x, y: model.train_step((x, y))).get_concrete_function(x, y)
    root = tf.Module()
    # Keras 3's variables get one handle through the model, and another from the function.
    root.weights, root.captured = list(model.weights), list(train.variables)
    serve = tf.function(lambda x: model(x)).get_concrete_function(x)
    tf.saved_model.save(root, str(tmp_path / "model"), {"train": train, "serving_default": serve})
    batches = [points(random) for _ in range(STEPS)]
    java("local_step", directory=tmp_path, batches=[batches], interval=2, rule="KEEP")
    for batch in batches:
        train_on(case, model, batch)
    loaded = tf.saved_model.load(str(tmp_path / "trained"))
    for actual, wanted in zip(loaded.weights, model.weights, strict=True):
        assert_close(actual.numpy(), wanted.numpy())
    (output,) = loaded.signatures["serving_default"](x=tf.constant(batches[0]["x"])).values()
    assert_close(output, model(batches[0]["x"]))
