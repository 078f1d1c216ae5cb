"""Filling numba's cache from another process. Compiling here would cost 100 MB for good."""

import pickle
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from weirwatch.agent.engine import warm_up
from weirwatch.agent.runtime import systemd
from weirwatch.agent.settings.site import Site
from weirwatch.detectors.compiling import Receipt


def fill_cache(site: Site) -> None:
    """If it fails, the agent's own warm-up compiles the kernels, or shows what is wrong."""
    receipt = Receipt(warm_up.methods_of(site), Path(warm_up.__file__).parent)
    if receipt.is_valid():
        return
    command = [sys.executable, "-P", "-m", __name__]
    with suppress(OSError, subprocess.CalledProcessError), systemd.starting():
        subprocess.run(command, input=pickle.dumps(site), capture_output=True, check=True)
        receipt.write()


if __name__ == "__main__":
    warm_up.warm_up(pickle.load(sys.stdin.buffer))
