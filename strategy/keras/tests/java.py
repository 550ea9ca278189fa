"""Has one JVM, which runs Driver.java, do the Java half of every test."""

from __future__ import annotations

import json
import select
import subprocess
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parents[3]
JAR = ROOT / "samples" / "target" / "flotilla.jar"
# The JVMs are short-lived, and TensorFlow does the work.
JAVA = ["java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
LIMIT_SECONDS = 300


class Java:
    def __init__(self, directory: Path) -> None:
        assert JAR.is_file(), f"Build {JAR} first"
        self._directory = directory
        self._process: subprocess.Popen[str] | None = None

    def __call__(self, job: str, **arguments: Any) -> Any:
        """Runs a job of the driver, and returns its answer. A JVM that has crashed is replaced."""
        log = self._directory / "driver.log"
        if self._process is None:
            with log.open("w") as errors:
                self._process = subprocess.Popen(
                    [*JAVA, "-cp", str(JAR), str(Path(__file__).with_name("Driver.java"))],
                    cwd=self._directory,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=errors,
                    text=True,
                )
        requests, answers = self._process.stdin, self._process.stdout
        assert requests and answers
        print(json.dumps({"job": job, **arguments}, default=_encode), file=requests, flush=True)
        line = answers.readline() if select.select([answers], [], [], LIMIT_SECONDS)[0] else ""
        if not line.startswith("{"):
            self.close()
            raise AssertionError(f"The JVM gave no answer: {line}\n{log.read_text()[-4000:]}")
        answer = json.loads(line)
        assert "failure" not in answer, answer["failure"]
        return answer["result"]

    def log(self) -> str:
        return (self._directory / "driver.log").read_text()

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.communicate()
            self._process = None


def _encode(value: Any) -> Any:
    if isinstance(value, Path):
        return str(value)
    array = np.asarray(value)
    kind = "string" if array.dtype.kind in "OU" else array.dtype.name
    return {"type": kind, "shape": array.shape, "values": array.ravel().tolist()}
