"""How kernels are compiled and cached. This is the only reach into numba's internals."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys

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
    compiled: Any = numba.njit(cache=True, error_model="numpy")(function)
    if hasattr(compiled, "_cache"):  # not with NUMBA_DISABLE_JIT
        folders = Path(inspect.getfile(function)).parent, Path(__file__).parent
        index = compiled._cache._cache_file
        index._source_stamp = index._source_stamp, *map(_digest, folders)
        compiled._cache.load_overload = partial(_load, compiled._cache)
    return cast(F, compiled)


class _Record(np.void):  # type: ignore[misc]
    """Has its fields as attributes, as a record has in a compiled kernel."""

    def __getattribute__(self, name: str) -> Any:
        is_field = name in super().__getattribute__("dtype").names
        return self[name] if is_field else super().__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def record(fields: list[Any]) -> np.dtype[Any]:
    """The type of a table's rows. Kernels can use it with `NUMBA_DISABLE_JIT=1` too."""
    config: Any = numba.config
    return np.dtype((_Record, fields)) if config.DISABLE_JIT else np.dtype(fields)


def _load(kernels: Any, signature: Any, context: Any) -> Any:
    """A cached kernel, or None. It needs numba's runtime, but not the compiler's many modules."""
    rtsys.initialize(context)
    with kernels._guard_against_spurious_io_errors():
        return kernels._load_overload(signature, context)


class Receipt:
    """A note in the cache, that the kernels of some methods have been compiled into it.

    It ends with any change to the detectors, or to the other folders that have kernels.
    """

    def __init__(self, methods: Iterable[str], *others: Path) -> None:
        name = hashlib.sha256(repr(sorted(methods)).encode()).hexdigest()[:16]
        cache_folder = FunctionCache(kernel).cache_path  # type: ignore[no-untyped-call]
        self._file = Path(cache_folder, f"{name}.compiled")
        folders = sorted(file.parent for file in Path(__file__).parent.rglob("__init__.py"))
        versions = f"{sys.version} {numba.__version__}".encode()
        self._stamp = versions + b"".join(map(_digest, [*folders, *others]))

    def is_valid(self) -> bool:
        with suppress(OSError):
            return self._file.read_bytes() == self._stamp
        return False

    def write(self) -> None:
        with suppress(OSError):  # the next start is then a little slower
            self._file.write_bytes(self._stamp)
