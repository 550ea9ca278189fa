"""Java's trainer reports what Keras's fit and evaluate do, also of metrics that are no means."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import flotilla_keras
import numpy as np
import pytest
from java import Java


def test_the_trainer_matches_fit_and_evaluate(keras: Any, java: Java, tmp_path: Path) -> None:
    random = np.random.default_rng(5)
    x = random.normal(size=(37, 3)).astype("float32")
    y = (x[:, :1] + random.normal(size=(37, 1)) > 0).astype("float32")
    dense = keras.layers.Dense(1, "sigmoid", kernel_regularizer="l2")
    model = keras.Sequential([keras.Input((3,), name="x"), dense])
    metrics = [keras.metrics.AUC(name="auc"), keras.metrics.Precision(name="precision")]
    model.compile(keras.optimizers.Adam(0.1), "binary_crossentropy", metrics=metrics)
    flotilla_keras.export(model, tmp_path / "model")
    job = {"directory": tmp_path, "rows": {"x": x, "y": y}, "batch_size": 5, "epochs": 2}

    (alone,) = java("fit", **job)
    history = model.fit(x, y, 5, epochs=2, verbose=0, validation_data=(x, y), shuffle=False).history
    names = ["loss", "val_loss", "val_auc", "val_precision"]
    assert alone == pytest.approx({name: history[name][-1] for name in names}, rel=1e-5)

    workers = java("fit", workers=3, **job)
    flotilla_keras.load_weights(model, tmp_path / "trained")
    for name, value in model.evaluate(x, y, verbose=0, return_dict=True).items():
        assert [each[f"val_{name}"] for each in workers] == pytest.approx([value] * 3, rel=1e-5)
