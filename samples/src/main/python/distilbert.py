"""Exports DistilBERT with a new head, and tokenized examples, for the sample FineTuneText.

It needs keras-hub, huggingface_hub and safetensors. keras-hub 0.32 needs Keras 3.15.
"""

from __future__ import annotations

import argparse
import itertools
import random
from pathlib import Path

import flotilla_keras
import keras
import keras_hub

PRETRAINED = "hf://distilbert/distilbert-base-uncased"
Examples = list[tuple[int, str]]


def made_up_reviews() -> tuple[Examples, Examples]:
    """Returns training and test examples that share no adjective, so only pretraining can help."""
    things = ["film", "meal", "hotel", "book", "concert", "service", "album", "journey"]
    frames = ["the {} was {}", "i found the {} {}", "we agreed that the {} is {}"]
    bad = ["awful", "boring", "poor", "dreadful", "dull", "nasty", "terrible", "horrible"]
    good = ["great", "lovely", "superb", "wonderful", "pleasant", "fine", "excellent", "delightful"]

    def reviews(adjectives: slice) -> Examples:
        return [
            (label, frame.format(thing, adjective))
            for label, words in enumerate((bad, good))
            for frame, thing, adjective in itertools.product(frames, things, words[adjectives])
        ]

    return reviews(slice(6)), reviews(slice(6, None))


def read(file: Path) -> tuple[Examples, Examples]:
    """Reads lines of a class number, a tab and a text, and holds a tenth of them out."""
    examples: Examples = []
    for number, line in enumerate(file.read_text(encoding="utf-8-sig").split("\n"), 1):
        label, tab, text = line.partition("\t")
        if tab and label.strip().isdecimal():
            examples.append((int(label), text))
        elif line.strip():
            raise SystemExit(f"{file}, line {number}: expected a class number, a tab and a text")
    if len(examples) < 10:
        raise SystemExit(f"{file} has {len(examples)} examples, and needs at least 10")
    random.Random(0).shuffle(examples)
    return examples[len(examples) // 10 :], examples[: len(examples) // 10]


def write(examples: Examples, length: int, file: Path) -> None:
    """Writes a line for each example, with its class and then its tokens, cut or padded with 0."""
    tokenize = keras_hub.models.TextClassifierPreprocessor.from_preset(
        PRETRAINED, sequence_length=length
    )
    tokens = tokenize([text for _, text in examples])["token_ids"].numpy()
    with file.open("w") as lines:
        for (label, _), row in zip(examples, tokens):
            print(label, *row, file=lines)


def classifier(length: int, classes: int) -> keras.Model:
    backbone = keras_hub.models.Backbone.from_preset(PRETRAINED)
    # The table of words is a third of the model. Frozen, it is neither trained nor sent.
    backbone.token_embedding.trainable = False
    tokens = keras.Input((length,), dtype="int32", name="tokens")
    mask = keras.ops.cast(keras.ops.not_equal(tokens, 0), "int32")
    first = backbone({"token_ids": tokens, "padding_mask": mask})[:, 0]
    model = keras.Model(tokens, keras.layers.Dense(classes)(keras.layers.Dropout(0.1)(first)))
    loss = keras.losses.SparseCategoricalCrossentropy(from_logits=True)
    model.compile(keras.optimizers.AdamW(5e-5), loss, metrics=["accuracy"])
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--data", type=Path, help="lines of a class number, a tab and a text")
    parser.add_argument("--length", type=int, default=16, help="tokens in an example")
    options = parser.parse_args()

    train, test = read(options.data) if options.data else made_up_reviews()
    classes = 1 + max(label for label, _ in train + test)
    flotilla_keras.export(classifier(options.length, classes), options.directory / "model")
    write(train, options.length, options.directory / "train.txt")
    write(test, options.length, options.directory / "test.txt")


if __name__ == "__main__":
    main()
