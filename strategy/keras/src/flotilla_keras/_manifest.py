"""The file that says what each variable of an export is. KerasModel reads it in Java."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from pathlib import Path

FORMAT = 1
# TensorFlow leaves this directory to other programs.
FILE = Path("assets.extra", "flotilla.json")


@dataclass(frozen=True)
class Entry:
    """One variable."""

    group: str  # "model", "optimizer" or "other". Within a group the order is what identifies it.
    name: str  # As Keras shows it.
    dtype: str
    shape: list[int]
    key: str  # In the SavedModel's checkpoint.
    op: str | None  # Its handle in the graph, if a signature uses it.
    role: str | None  # A constant of io.flotilla.Role, if Keras knows what it is for.


@dataclass(frozen=True)
class Manifest:
    library: str
    optimizer: str
    variables: list[Entry]

    def group(self, name: str) -> list[Entry]:
        return [entry for entry in self.variables if entry.group == name]

    def write(self, directory: Path) -> None:
        (directory / FILE).parent.mkdir(exist_ok=True)
        text = json.dumps({"format": FORMAT, **asdict(self)}, indent=1)
        (directory / FILE).write_text(text, encoding="utf-8")

    @staticmethod
    def read(directory: Path) -> Manifest:
        file = directory / FILE
        if not file.is_file():
            raise ValueError(
                f"{directory} has no {FILE}, so it is neither from flotilla_keras.export nor from"
                " KerasModel.save"
            )
        try:
            fields = json.loads(file.read_text(encoding="utf-8"))
            if fields["format"] != FORMAT:
                raise ValueError(
                    f"{file} has format {fields['format']}, and this flotilla_keras reads {FORMAT}"
                )
            entries = [Entry(**entry) for entry in fields["variables"]]
            return Manifest(fields["library"], fields["optimizer"], entries)
        except (json.JSONDecodeError, KeyError, TypeError) as error:
            raise ValueError(f"{file} is damaged: {error!r}") from error
