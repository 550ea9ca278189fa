"""Runs the snippets of docs/python.md in their order, those in Java on two workers."""

from __future__ import annotations

import os
import re
import subprocess
from pathlib import Path
from typing import Any

import pytest
from java import JAR, JAVA, LIMIT_SECONDS, ROOT

JAVAC = ["javac", *(f"-J{flag}" for flag in JAVA[1:]), "-proc:none", "-cp", str(JAR)]
PROGRAM = """
import io.flotilla.*; import java.nio.file.*; import java.util.*;
import org.tensorflow.*; import org.tensorflow.op.*; import org.tensorflow.types.*;
class Snippet {
  public static void main(String[] arguments) throws Exception {
    %s
  }
}
"""


def test_the_snippets_run(keras: Any, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    snippets = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    assert {language for language, _ in snippets} == {"python", "java"}
    monkeypatch.chdir(tmp_path)
    names: dict[str, Any] = {}
    for language, code in snippets:
        if language == "python":
            exec(code, names)
        else:
            Path("Snippet.java").write_text(PROGRAM % code)
            subprocess.run([*JAVAC, "Snippet.java"], check=True, timeout=LIMIT_SECONDS)
            worker = [*JAVA, "-cp", f"{JAR}{os.pathsep}.", "Snippet"]
            launch = [*JAVA, "-jar", str(JAR), "launch", "-n", "2", "--", *worker]
            subprocess.run(launch, check=True, timeout=LIMIT_SECONDS)
