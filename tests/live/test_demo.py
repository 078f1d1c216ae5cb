import subprocess
import sys
from pathlib import Path

from support import data


def demo(*arguments):
    command = [Path(sys.executable).with_name("weirwatch"), "demo", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_the_demo_replaces_a_probe_in_its_plc():
    shown = demo("--duration", "6s")
    assert "reconstructed (bias)" in shown and "ALARM raised on do_1" in shown
    assert "The PLC held an estimate of do_1" in shown


def test_the_demo_plays_a_recording(tmp_path):
    rows, spreads = data.related(3000)
    rows[915:, 2] += 3 * spreads[2]
    path = data.write_csv(tmp_path / "recording.csv", data.times(3000), rows)
    assert "The PLC held an estimate of nh4" in demo("--duration", "4s", "--play", path)
