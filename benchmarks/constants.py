"""Running a benchmark with other values for some of the detectors' constants."""

import os
import tempfile
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, TypeVar
from unittest.mock import patch

Result = TypeVar("Result")


def with_constants(values: Mapping[str, Any], work: Callable[[], Result]) -> Result:
    """`values` are by their full names. `work` must pickle.

    It runs in a process with its own numba cache, since kernels keep the constants that they saw.
    """
    with (
        tempfile.TemporaryDirectory() as cache,
        patch.dict(os.environ, NUMBA_CACHE_DIR=cache),
        ProcessPoolExecutor(1, get_context("spawn")) as process,
    ):
        return process.submit(_changed, values, work).result()


def _changed(values: Mapping[str, Any], work: Callable[[], Result]) -> Result:
    for name, value in values.items():
        patch(name, value).start()
    return work()
