import json
import subprocess
import sys

from support import data
from weirwatch.agent.store.models import save_models

COMMANDS = [
    "--help",
    "check site.yaml --offline",
    "status site.yaml",
    "ack site.yaml do_1",
    "shelve site.yaml do_1",
    "maintenance site.yaml do_1 on",
    "accept site.yaml do_1",
]
SCRIPT = """
import sys
from contextlib import suppress
from weirwatch.agent.cli.main import main
for command in sys.argv[1:]:
    with suppress(SystemExit):
        main(command.split())
    assert not {"numba", "asyncua"} & set(sys.modules), command
"""


def test_help_the_offline_check_and_the_operators_commands_load_no_numba(tmp_path, plant):
    tags = list(data.TAGS)
    detectors = {
        "each": {"type": "nlms", "tags": tags},
        "group": {"type": "srams", "tags": tags, "period": "10min"},
    }
    site = {"period": "5min", "tags": dict.fromkeys(tags), "detectors": detectors}
    (tmp_path / "site.yaml").write_text(json.dumps(site))
    save_models(tmp_path / "state", plant.models)
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, *COMMANDS], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "Usage" not in done.stderr
    assert "group: it was trained at a period of 5min" in done.stdout
