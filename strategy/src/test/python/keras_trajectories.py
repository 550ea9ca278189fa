"""Fails unless Keras, in float32, ends where trajectories.json says, in each case that it can run.

Those have one worker, Adam, and no sparse table. Keras must be within 5e-6 of each value, and
UpdatesTest holds Flotilla to the same, so the two are within 1e-5 of each other.
"""

import json
import math
import sys
from pathlib import Path
from typing import Any

import keras
import numpy as np
import tensorflow as tf

ARGUMENTS = {
    "rate": "learning_rate",
    "beta1": "beta_1",
    "beta2": "beta_2",
    "epsilon": "epsilon",
    "weightDecay": "weight_decay",
    "clipNorm": "global_clipnorm",
    "accumulate": "gradient_accumulation_steps",
}


def train(case: dict[str, Any]) -> np.ndarray:
    """Trains the model of trajectories.py. What a case leaves out is Keras's default."""
    arguments = {theirs: case[ours] for ours, theirs in ARGUMENTS.items() if ours in case}
    runs = case.get("accumulate", 1)
    optimizer = (keras.optimizers.AdamW if "weightDecay" in case else keras.optimizers.Adam)(
        **arguments
    )
    j = np.arange(1, 6)
    x = keras.Variable(0.5 * np.sin(j), dtype="float32")
    table = keras.Variable(0.5 * np.cos(np.arange(1, 17)).reshape(8, 2), dtype="float32")
    for t in range(1, case["steps"] * runs + 1):
        if "warmUp" in case:
            # A schedule of Keras's own would count runs, and not steps.
            optimizer.learning_rate = case["rate"] * min(1, math.ceil(t / runs) / case["warmUp"])
        with tf.GradientTape() as tape:
            rows = tf.gather(table.value, [t * t % 7, t * t % 7, 3 * t % 7])
            loss = tf.nn.l2_loss(tf.tanh(x.value) - np.cos(j + 0.3 * t))
            loss += tf.nn.l2_loss(tf.tanh(rows) - math.cos(0.3 * t))
        gradients = tape.gradient(loss, [x.value, table.value])
        optimizer.apply([tf.convert_to_tensor(each) for each in gradients], [x, table])
    return np.concatenate([x.numpy(), table.numpy().ravel()])


def main() -> None:
    cases = json.loads((Path(__file__).parents[1] / "resources/trajectories.json").read_text())
    errors = []
    for case in cases:
        if case.get("optimizer") == "adam" and case["workers"] == 1 and "sparse" not in case:
            errors.append(np.abs(train(case) - case["x"][0]).max())
            print(f"{errors[-1]:.1e}", {key: case[key] for key in ARGUMENTS if key in case})
    if not errors or not all(error < 5e-6 for error in errors):
        sys.exit(f"Keras {keras.__version__} does not follow trajectories.json")


main()
