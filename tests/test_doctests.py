"""Not `--doctest-modules`: that would cache the kernels under names that the agent lacks."""

import doctest
import importlib
import pkgutil

import pytest

PACKAGES = [importlib.import_module(f"weirwatch.{p}") for p in ("agent", "drivers", "detectors")]
MODULES = [m.name for p in PACKAGES for m in pkgutil.walk_packages(p.__path__, f"{p.__name__}.")]


@pytest.mark.parametrize("package", PACKAGES, ids=lambda package: package.__name__)
def test_the_examples_in_docstrings_hold(package):
    names = [name for name in MODULES if name.startswith(package.__name__)]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(r.attempted for r in results) > 0 and sum(r.failed for r in results) == 0
