"""These tests hold Flotilla to Keras. `.ci/keras` runs them once for each library."""

from __future__ import annotations

import gc
import importlib
from collections.abc import Iterator
from typing import Any

import pytest
from java import Java


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--library", choices=["keras", "tf_keras"], default="keras")


@pytest.fixture(scope="session")
def library(pytestconfig: pytest.Config) -> Any:
    module = importlib.import_module(pytestconfig.getoption("library"))
    # Tracing sets off many collections, and each would walk all that the imports have made.
    gc.freeze()
    return module


@pytest.fixture
def keras(library: Any) -> Any:
    library.utils.set_random_seed(1)
    return library


@pytest.fixture(scope="session")
def java(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Java]:
    driver = Java(tmp_path_factory.mktemp("java"))
    yield driver
    driver.close()


def pytest_terminal_summary(terminalreporter: Any, config: pytest.Config) -> None:
    library = importlib.import_module(config.getoption("library"))
    terminalreporter.write_line(f"These ran under {library.__name__} {library.__version__}.")


def pytest_sessionfinish(session: pytest.Session) -> None:
    """A skipped test is a failure."""
    reporter: Any = session.config.pluginmanager.get_plugin("terminalreporter")
    if reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
