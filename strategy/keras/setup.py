"""Gives the package the version of the Java library. All else is in pyproject.toml."""

from email.parser import HeaderParser
from pathlib import Path
from xml.etree import ElementTree

from setuptools import setup

HERE = Path(__file__).resolve().parent


def version() -> str:
    # A source distribution has no pom above it, and records the version that it was made with.
    recorded = HERE / "PKG-INFO"
    if recorded.is_file():
        return HeaderParser().parsestr(recorded.read_text(encoding="utf-8"))["Version"]
    pom = HERE.parent.parent / "pom.xml"
    revision = pom.is_file() and ElementTree.parse(pom).findtext("{*}properties/{*}revision")
    if not revision:
        raise SystemExit(f"{pom} gives no version. Build flotilla_keras inside a whole checkout.")
    return revision.replace("-SNAPSHOT", ".dev0")


setup(version=version())
