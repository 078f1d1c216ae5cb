"""How kernels are compiled and cached. This is the only reach into numba's internals."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

F = TypeVar("F", bound=Callable[..., Any])


@cache
def _digest(folder: Path) -> bytes:
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(folder.glob("*.py"))))).digest()


def kernel(function: F) -> F:
    """Compile on first use, and cache. A division by zero gives infinity or NaN, as in numpy.

    numba keeps a cached kernel until its own file changes, so after an upgrade it could go on
    with another file's old constant or callee. Here the cache also ends with any change beside
    that file or beside this one, which are the places that a kernel may take them from.
    """
    compiled: Any = njit(cache=True, error_model="numpy")(function)
    if hasattr(compiled, "_cache"):  # not with NUMBA_DISABLE_JIT
        folders = Path(inspect.getfile(function)).parent, Path(__file__).parent
        index = compiled._cache._cache_file
        index._source_stamp = index._source_stamp, *map(_digest, folders)
    return cast(F, compiled)
