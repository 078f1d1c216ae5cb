"""The site file's schema. Each part's options live beside the code that they configure."""

from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, Field

from weirwatch.agent.settings.suggest import did_you_mean
from weirwatch.detectors.options import Duration, Name, Options, Period, duration
from weirwatch.detectors.registry import AnyDetectorOptions
from weirwatch.drivers.mqtt.options import MqttOptions
from weirwatch.drivers.opcua.options import Node, ServerOptions, SourceOptions, WriteOptions

MOST_TAGS = 50_000


def known_timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        advice = did_you_mean(name, available_timezones()) or "Write it like Europe/Berlin"
        raise ValueError(f'unknown time zone "{name}". {advice}') from None
    return name


def _ascending(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] >= span[1]:
        raise ValueError("the first number must be below the second, as in [0, 12]")
    return span


def _supported(version: int) -> int:
    if version != 1:
        raise ValueError(f"this release reads version 1, not {version}. Upgrade weirwatch")
    return version


class MaintenanceOptions(Options):
    node: Node | None = None
    """A flag in the tag's source that is set while the probe is cleaned or calibrated."""
    settle: Duration = duration("10min")
    """How long the probe needs afterwards."""
    max: Duration = duration("8h")
    """Maintenance that lasts longer raises an alarm."""


class ControlOptions(Options):
    """A feedback loop that holds this tag. Its estimate must answer the actuators as it would."""

    actuators: list[Name] = Field(min_length=1)
    """Tags that show what the controller does, such as the air flow."""
    effect: Literal["raises", "lowers"] = "raises"
    """What more of them does to this tag."""


class TagOptions(Options):
    source: Name | None = None
    """Needed by `run`, as is `node`."""
    node: Node | None = None
    unit: str = Field(default="", max_length=40)
    range: Annotated[tuple[float, float], AfterValidator(_ascending)] | None = None
    """The instrument's span. Readings outside it are rejected; estimates stay inside it."""
    tolerance: float | None = Field(default=None, gt=0)
    """The largest error that is of use. The default is the tag's spread in training."""
    trust_below: float | None = None
    """A reading below this is never replaced on statistical evidence alone."""
    trust_above: float | None = None
    """A reading above this is never replaced on statistical evidence alone."""
    substitute: bool = True
    """False for permit and interlock signals: a faulty reading is `suspect`, with an alarm."""
    max_substitute: Duration | None = None
    """Overrides the site's `max_substitute`."""
    role: Literal["measurement", "output", "setpoint"] = "measurement"
    """A controller's output or set point is evidence about other tags, and is never replaced."""
    control: ControlOptions | None = None
    maintenance: MaintenanceOptions = MaintenanceOptions()
    write: WriteOptions = WriteOptions()


class Outputs(Options):
    opcua: ServerOptions | None = None
    mqtt: MqttOptions | None = None


class Site(Options):
    """A weirwatch site file."""

    version: Annotated[int, AfterValidator(_supported)] = 1
    site: Name = "plant"
    """The name in MQTT topics."""
    period: Period
    """How often every tag gets a verdict."""
    timezone: Annotated[str, AfterValidator(known_timezone)] = "UTC"
    """For files without an offset, daily patterns, and times in reasons."""
    state_dir: Path = Path("state")
    """Holds models and stored state. A relative path starts at the site file."""
    sensitivity: float = Field(default=1, ge=0.25, le=4)
    """Above 1 finds smaller faults, and raises more false alarms."""
    max_substitute: Duration = duration("72h")
    """How long an estimate may stand in before the tag is `failed`."""
    sources: dict[Name, SourceOptions] = {}
    tags: dict[Name, TagOptions] = Field(min_length=1, max_length=MOST_TAGS)
    detectors: dict[Name, AnyDetectorOptions] = {}
    outputs: Outputs = Outputs()
