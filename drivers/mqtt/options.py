"""The MQTT part of the site file."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, WithJsonSchema, model_validator

from weirwatch.detectors.options import Duration, Name, Options, duration
from weirwatch.detectors.vocabulary import MINUTE, SECOND
from weirwatch.drivers.credentials import Secret, SitePath

PORTS = {"mqtt": 1883, "mqtts": 8883}


def _broker_url(url: str) -> str:
    advice = "Write it like mqtt://127.0.0.1:1883, or with mqtts:// for TLS"
    if "@" in url:  # not echoed: it may hold a password
        raise ValueError("an address may not contain a login. Use `username` and `password`")
    try:
        parts = urlsplit(url)
        usable = parts.scheme in PORTS and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or parts.path.strip("/") or parts.query:
        raise ValueError(f'"{url.partition("?")[0]}" is not the address of a broker. {advice}')
    port = "" if parts.port else f":{PORTS[parts.scheme]}"
    return f"{parts.scheme}://{parts.netloc.rstrip(':')}{port}"


def _keep_alive(duration_ns: int) -> int:
    if duration_ns % SECOND or not SECOND <= duration_ns <= 10 * MINUTE:
        raise ValueError("give whole seconds, between 1s and 10min")
    return duration_ns


class SparkplugOptions(Options):
    """A Sparkplug B edge node, with a device for each source."""

    group: Name = "weirwatch"
    """The group id."""
    node: Name | None = None
    """The edge node's id. The default is the site's name."""
    primary_host: Name | None = None
    """The id of a host application. Data is held back until that host is online."""


class MqttOptions(Options):
    """Verdicts, status and alarms as JSON, under `weirwatch/<site>/`."""

    url: Annotated[str, AfterValidator(_broker_url)]
    """The broker: `mqtt://host:1883`, or `mqtts://host:8883` for TLS."""
    username: Name | None = None
    """The agent's login at the broker."""
    password: Secret | None = None
    """The password of `username`."""
    ca: SitePath | None = None
    """A PEM file with the authority that signed the broker's certificate. The default is the
    authorities that the system trusts."""
    certificate: SitePath | None = None
    """A PEM file with the agent's client certificate, for a broker that asks for one."""
    key: SitePath | None = None
    """A PEM file with that certificate's private key, unless `certificate` holds it too."""
    key_password: Secret | None = None
    """Opens `key`, if that is encrypted."""
    protocol: Annotated[
        Literal["auto", "5", "3.1.1"], WithJsonSchema({"enum": ["auto", 5, "5", "3.1.1"]})
    ] = "auto"
    """`auto` tries MQTT 5, and 3.1.1 if the broker turns that down."""
    client_id: Name | None = None
    """The default is made of the site's name and the store's epoch, and so is unique."""
    keep_alive: Annotated[Duration, AfterValidator(_keep_alive)] = duration("10s")
    """How long the broker may take to answer. A dead link is noticed within about twice this."""
    tags: Literal["each", "batch"] = "each"
    """A retained topic per tag, or one `verdicts` message per period."""
    deadband: float = Field(default=0, ge=0)
    """With `each`, and for Sparkplug: the change of value or estimate, in the tag's unit, that is
    not worth a message."""
    actions: bool = False
    """Carry out requests that one of the site's `operators` has signed."""
    sparkplug: SparkplugOptions | None = None
    """Also publish as Sparkplug B. `sparkplug: {}` takes the defaults."""

    @property
    def tls(self) -> bool:
        return self.url.startswith("mqtts:")

    @property
    def keep_alive_s(self) -> int:
        return self.keep_alive // SECOND

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.password and not self.username:
            raise ValueError("`password` needs a `username`")
        if (self.key or self.key_password) and not self.certificate:
            raise ValueError("a key needs its `certificate`")
        if (self.ca or self.certificate) and not self.tls:
            raise ValueError("certificates are used only over TLS. Begin `url` with mqtts://")
        return self
