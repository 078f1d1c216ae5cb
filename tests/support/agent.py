"""The agent, as users run it."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def running_agent(config, *options):
    """`weirwatch run`, as a process. Its log goes to `agent.log` beside the site file."""
    command = [Path(sys.executable).with_name("weirwatch"), "run", config, *options]
    with (config.parent / "agent.log").open("a") as log:
        process = subprocess.Popen(command, stderr=log)
    try:
        yield process
    finally:
        process.kill()
        process.wait()
