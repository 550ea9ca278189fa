"""The peer of `flotilla bench accuracy`: one Keras model, exported or trained by TensorFlow.

Arguments, where DIRECTORY holds the images and each seed's order of examples:
    export DIRECTORY SEEDS                       writes each seed's model, by flotilla_keras
    train DIRECTORY SEEDS BATCH EVERY ACCURACY   trains each under MultiWorkerMirroredStrategy
Rank 0 prints a line of JSON for each seed that it has trained.
"""

import json
import os
import pathlib
import sys
import time
from typing import Any

import keras
import numpy as np
import tensorflow as tf

SHAPE = (28, 28, 1)
layers = keras.layers


def build(seed: int) -> keras.Model:
    keras.utils.set_random_seed(seed)
    model = keras.Sequential(
        [
            keras.Input(SHAPE, dtype="uint8", name="x"),
            layers.Rescaling(1 / 255),
            layers.Conv2D(16, 3, activation="relu"),
            layers.MaxPooling2D(),
            layers.Conv2D(32, 3, activation="relu"),
            layers.MaxPooling2D(),
            layers.Flatten(),
            layers.Dense(64, "relu"),
            layers.Dense(10),
        ]
    )
    model.compile(
        keras.optimizers.SGD(0.02, momentum=0.9),
        keras.losses.SparseCategoricalCrossentropy(from_logits=True),
        metrics=["accuracy"],
    )
    return model


def read(directory: pathlib.Path, split: str) -> tuple[Any, Any]:
    images = np.fromfile(directory / f"{split}-images", "uint8").reshape(-1, *SHAPE)
    return images, np.fromfile(directory / f"{split}-labels", "uint8").astype("int32")


def train(
    strategy: Any, directory: pathlib.Path, seed: int, batch: int, every: int, accuracy: float
) -> dict[str, object]:
    """Trains by the model's own step. Tracing it is not timed, since an export is traced too."""
    images, labels = read(directory, "train")
    test_images, test_labels = read(directory, "test")
    order = np.fromfile(directory / f"order-{seed}", ">i4")
    batches = order.reshape(-1, strategy.num_replicas_in_sync, batch)[:, int(os.environ["RANK"])]
    with strategy.scope():
        model = build(seed)
        model.optimizer.build(model.trainable_weights)

    def update(x: Any, y: Any) -> Any:
        return strategy.run(lambda: model.train_step((x, y))["loss"])

    step = tf.function(update, autograph=False).get_concrete_function(
        tf.TensorSpec((batch, *SHAPE), tf.uint8), tf.TensorSpec((batch,), tf.int32)
    )
    predict = tf.function(model, autograph=False)
    curve: list[dict[str, float]] = []
    seconds = 0.0
    for done in range(0, len(batches), every):
        start = time.perf_counter()
        for chosen in batches[done : done + every]:
            float(step(tf.constant(images[chosen]), tf.constant(labels[chosen])))
        seconds += time.perf_counter() - start
        logits = predict(test_images)
        losses = tf.nn.sparse_softmax_cross_entropy_with_logits(test_labels, logits)
        reached = float(np.mean(np.argmax(logits, 1) == test_labels))
        loss = float(np.mean(losses))
        curve.append({"step": done + every, "seconds": seconds, "loss": loss, "accuracy": reached})
        if reached >= accuracy:
            break
    return {"curve": curve}


def main() -> None:
    command, directory = sys.argv[1], pathlib.Path(sys.argv[2])
    seeds = range(1, int(sys.argv[3]) + 1)
    if command == "export":
        import flotilla_keras

        for seed in seeds:
            flotilla_keras.export(build(seed), directory / f"model-{seed}")
        return
    strategy = tf.distribute.MultiWorkerMirroredStrategy()
    batch, every, accuracy = int(sys.argv[4]), int(sys.argv[5]), float(sys.argv[6])
    for seed in seeds:
        result = train(strategy, directory, seed, batch, every, accuracy)
        if os.environ["RANK"] == "0":
            print(json.dumps(result), flush=True)


main()
