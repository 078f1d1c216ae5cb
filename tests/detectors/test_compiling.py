"""The reach into numba's cache."""

import subprocess
import sys

import numba

from weirwatch.detectors import compiling


def test_a_cached_kernel_does_not_outlive_a_constant_from_another_file(tmp_path):
    (tmp_path / "limits.py").write_text("LIMIT = 1")
    (tmp_path / "check.py").write_text(
        "from limits import LIMIT\n"
        "from weirwatch.detectors.compiling import kernel\n"
        "@kernel\n"
        "def limit():\n"
        "    return LIMIT\n"
    )

    def answer():
        code = "from check import limit; print(limit(), sum(limit.stats.cache_hits.values()))"
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path).split()

    assert [answer(), answer()] == [[b"1", b"0"], [b"1", b"1"]]
    (tmp_path / "limits.py").write_text("LIMIT = 2")
    assert answer() == [b"2", b"0"]


def test_a_cached_kernel_that_allocates_runs_without_the_compiler(tmp_path):
    (tmp_path / "check.py").write_text(
        "import numpy as np\n"
        "from weirwatch.detectors.compiling import kernel\n"
        "@kernel\n"
        "def ones(count):\n"
        "    return np.ones(count)\n"
    )
    code = "import sys, check; print(check.ones(3).sum(), 'numba.cpython.heapq' in sys.modules)"
    command = [sys.executable, "-B", "-c", code]
    answers = [subprocess.check_output(command, cwd=tmp_path).split() for _ in range(2)]
    assert answers == [[b"3.0", b"True"], [b"3.0", b"False"]]


def test_a_receipt_holds_for_the_same_methods_cache_and_source_only(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "one"))
    compiling.Receipt(["nlms", "srams"]).write()
    assert compiling.Receipt(["srams", "nlms"]).is_valid()
    assert not compiling.Receipt(["nlms"]).is_valid()
    for change in [
        (numba.config, "CACHE_DIR", str(tmp_path / "other")),
        (numba, "__version__", "9"),
        (compiling, "_digest", lambda folder: b"edited"),
    ]:
        with monkeypatch.context() as changed:
            changed.setattr(*change)
            assert not compiling.Receipt(["nlms", "srams"]).is_valid()
