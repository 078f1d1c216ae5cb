"""A real plant's recording, with a bias added, through a real PLC and broker into `weirwatch run`.

    python benchmarks/live_recording.py DATA

DATA holds boulder/boulder_ammonia.csv.gz. `scripts/test` installs node-opcua and Mosquitto. Since
`run` works in real time, the five-minute rows are re-timed to half a second: playing takes 100 s.
Exits with 1 if the probe was not replaced.
"""

import argparse
import csv
import gzip
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

from weirwatch.detectors.scales import robust_spread
from weirwatch.detectors.vocabulary import Vec
from weirwatch.drivers.vocabulary import STATE_NAMES

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.agent import running_agent
from support.broker import Listener, Mosquitto
from support.data import times, write_csv
from support.loopback import wait_until
from support.plc import NodePlc, node

COLUMNS = {
    "nh4_7": "AB3.Z7.Ammonia.mg.N.L",
    "no3_3": "AB3.Z3.Nitrate.mg.N.L",
    "no3_9": "AB3.Z9.Nitrate.mg.N.L",
    **{f"do_{zone}": f"AB3.Z{zone}.DO.mg.L" for zone in "678"},
    **{f"air_{zone}": f"AB3.Z{zone}.Header.Flow.SCFM" for zone in "678"},
    **{f"valve_{zone}": f"AB3.Zone.{zone}.Valve.Position" for zone in "678"},
}
TAGS = list(COLUMNS)
TRAINED_UNTIL = "2019-01-29"  # four weeks
PERIOD_S = 0.5
FAULTY, BIAS = "do_7", 2.0  # in spreads
ONSET, END, PLAYED = 40, 120, 200  # rows after the history


class Seen(NamedTuple):
    """What the outputs show for the faulty tag once a row's period has ended."""

    value: float
    in_plc: str
    on_mqtt: str


def read_recording(data: Path) -> tuple[Vec, Vec]:
    """The history, and the rows to play."""
    with gzip.open(data / "boulder" / "boulder_ammonia.csv.gz", "rt", newline="") as file:
        lines = list(csv.DictReader(file))
    rows = np.array([[float(line[name]) for name in COLUMNS.values()] for line in lines])
    trained = sum(line["Date.Time"] < TRAINED_UNTIL for line in lines)
    return rows[:trained], rows[trained : trained + PLAYED]


def train(folder: Path, history: Vec) -> Path:
    path = write_csv(folder / "history.csv", times(len(history), f"{PERIOD_S}s"), history, TAGS)
    command = [Path(sys.executable).with_name("weirwatch"), "init", path, "--out", folder]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return folder / "weirwatch.yaml"


def wire(config: Path, plc: NodePlc, broker: Mosquitto) -> None:
    site = yaml.safe_load(config.read_text())
    site["sources"] = {"plc": {"url": plc.url, "security": "none"}}
    site["tags"] = {tag: {"source": "plc", "node": node(tag)} for tag in TAGS}
    site["tags"][FAULTY]["write"] = {"value": node("Value"), "state": node("State")}
    site["outputs"] = {"mqtt": {"url": broker.url}}
    config.write_text(yaml.safe_dump(site, sort_keys=False))


def named(row: Vec) -> dict[str, float]:
    return dict(zip(TAGS, row.tolist(), strict=True))


def next_scan() -> None:
    """Wait until the last period's verdict is out, early enough for a row to arrive in this one."""
    time.sleep(PERIOD_S - (time.time() - 0.3 * PERIOD_S) % PERIOD_S)


def play(rows: Vec, plc: NodePlc, heard: Listener) -> list[Seen]:
    seen = []
    next_scan()
    for row in rows:
        plc.set(named(row))
        next_scan()
        on_mqtt = heard.on(f"tags/{FAULTY}")[-1]["state"]
        seen.append(Seen(plc.registers["Value"], STATE_NAMES[plc.registers["State"]], on_mqtt))
    return seen


def first(states: list[str], wanted: str, start: int) -> str:
    if wanted not in states[start:]:
        return "never"
    return f"in period {states[start:].index(wanted) + 1}"


def report(seen: list[Seen], truth: Vec, readings: Vec) -> bool:
    """Returns whether both outputs told of the bias."""
    outputs = {"in the PLC": [s.in_plc for s in seen], "on MQTT": [s.on_mqtt for s in seen]}
    for where, states in outputs.items():
        counts = ", ".join(
            f"{state} {count}" for state, count in Counter(states[ONSET:END]).items()
        )
        print(
            f"{where}: suspect {first(states[:END], 'suspect', ONSET)} of the bias; "
            f"its periods were {counts}; good {first(states, 'good', END)} after it"
        )
    for name, values in ("PLC's value", [s.value for s in seen]), ("faulty reading", readings):
        print(f"mean error of the {name}: {np.abs(values - truth)[ONSET:END].mean():.3f} mg/L")
    return all(set(states[ONSET:END]) != {"good"} for states in outputs.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds boulder/")
    history, truth = read_recording(parser.parse_args().data)
    column, rows = TAGS.index(FAULTY), truth.copy()
    bias = BIAS * robust_spread(history)[column]
    rows[ONSET:END, column] += bias
    print(f"{FAULTY} reads {bias:.3f} mg/L too high in rows {ONSET + 1} to {END} of {PLAYED}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        config = train(folder, history)
        plc = NodePlc(folder, named(history[-1]), {"Value": "Float", "State": "Int16"})
        with plc, Mosquitto(folder) as broker, Listener(broker.port) as heard:
            wire(config, plc, broker)
            with running_agent(config):
                wait_until(lambda: plc.registers.get("State") and heard.on("status"), 180)
                seen = play(rows, plc, heard)
    told = report(seen, truth[:, column], rows[:, column])
    others = [a for a in heard.on("alarms") if a["event"] == "raised" and a.get("tag") != FAULTY]
    print(f"other alarms: {len(others)}")
    for alarm in others:
        print(f"  {alarm['id']}: {alarm['fault']}: {alarm['message']}")
    return 0 if told else 1


if __name__ == "__main__":
    sys.exit(main())
