"""The peer of `flotilla bench fine-tune`: exports Keras models, and times their steps.

It reads one command a line, and answers each with a line of JSON:
    export NAME RATE DIRECTORY  writes the model and a batch, and tells the batch's shape and type
    steps COUNT                 trains the last model, and tells each step's time and the last loss
"""

import contextlib
import io
import json
import pathlib
import sys
import time
from collections.abc import Callable

import keras
import numpy as np
import tensorflow as tf

BATCH, CLASSES, WORDS, LENGTH, PIXELS = 16, 10, 2000, 64, 96
MOMENTUM = float(sys.argv[1])
layers = keras.layers


def images(application: Callable[..., keras.Model], trainable: bool) -> keras.Model:
    shape = (PIXELS, PIXELS, 3)
    base = application(weights=None, include_top=False, pooling="avg", input_shape=shape)
    # Without real statistics the activations of an untrained network vanish or explode.
    for layer in base.layers:
        if isinstance(layer, layers.BatchNormalization):
            layer.momentum = 0.0
    base(keras.random.normal((BATCH, *shape)), training=True)
    base.trainable = trainable
    x = keras.Input(shape, name="x")
    return keras.Model(x, layers.Dense(CLASSES)(base(x)))


def transformer() -> keras.Model:
    words = keras.Input((LENGTH,), dtype="int32", name="x")
    x = layers.Embedding(WORDS, 128)(words)
    for _ in range(4):
        x = layers.LayerNormalization()(x + layers.MultiHeadAttention(4, 32)(x, x))
        wide = layers.Dense(512, activation="gelu")(x)
        x = layers.LayerNormalization()(x + layers.Dense(128)(wide))
    return keras.Model(words, layers.Dense(CLASSES)(layers.GlobalAveragePooling1D()(x)))


def lstm() -> keras.Model:
    words = keras.Input((LENGTH,), dtype="int32", name="x")
    x = layers.LSTM(256)(layers.Embedding(WORDS, 128)(words))
    return keras.Model(words, layers.Dense(CLASSES)(x))


MODELS: dict[str, Callable[[], keras.Model]] = {
    "mobilenet": lambda: images(keras.applications.MobileNetV2, True),
    "transformer": transformer,
    "head": lambda: images(keras.applications.ResNet50, False),
    "lstm": lstm,
    "resnet": lambda: images(keras.applications.ResNet50, True),
}


class Tuning:
    """One model, with its batch and its step."""

    def __init__(self, name: str, rate: float, directory: pathlib.Path) -> None:
        self.rate = rate
        keras.utils.set_random_seed(1)
        self.model = MODELS[name]()
        shape = (BATCH, *self.model.inputs[0].shape[1:])
        random = np.random.default_rng(2)
        if self.model.inputs[0].dtype == "int32":
            batch = random.integers(0, WORDS, shape, "int32")
        else:
            batch = random.normal(size=shape).astype("float32")
        self.model.export(str(directory / "model"))
        batch.tofile(directory / "batch")
        self.batch = tf.constant(batch)
        self.velocities = [tf.Variable(tf.zeros(w.shape)) for w in self.model.trainable_weights]
        self.step = tf.function(self.update)

    def update(self, batch: tf.Tensor) -> tf.Tensor:
        weights = self.model.trainable_weights
        with tf.GradientTape() as tape:
            logits = self.model(batch, training=False)
            labels = tf.range(BATCH) % CLASSES
            loss = tf.reduce_mean(tf.nn.sparse_softmax_cross_entropy_with_logits(labels, logits))
        for weight, velocity, gradient in zip(
            weights, self.velocities, tape.gradient(loss, weights)
        ):
            tf.raw_ops.ResourceApplyMomentum(
                var=weight.value.handle,
                accum=velocity.handle,
                lr=self.rate,
                grad=tf.convert_to_tensor(gradient),
                momentum=MOMENTUM,
            )
        return loss

    def time(self, count: int) -> dict[str, object]:
        millis, loss = [], 0.0
        for _ in range(count):
            start = time.perf_counter()
            loss = float(self.step(self.batch))
            millis.append(1e3 * (time.perf_counter() - start))
        return {"millis": millis, "loss": loss}


def main() -> None:
    answer: dict[str, object]
    for line in sys.stdin:
        command, arguments = line.rstrip("\n").split(" ", 1)
        # Keras describes each export on the standard output, which is for the answers.
        with contextlib.redirect_stdout(io.StringIO()):
            if command == "export":
                name, rate, directory = arguments.split(" ", 2)
                tuning = Tuning(name, float(rate), pathlib.Path(directory))
                shape, dtype = tuning.batch.shape.as_list(), tuning.batch.dtype
                answer = {"shape": shape, "integers": dtype.is_integer}
            else:
                answer = tuning.time(int(arguments))
        print(json.dumps(answer), flush=True)


main()
