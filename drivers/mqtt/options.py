"""The MQTT part of the site file."""

from typing import Annotated, Literal

from pydantic import Field, WithJsonSchema

from weirwatch.detectors.options import Name, Options
from weirwatch.drivers.urls import url_like


class MqttOptions(Options):
    """Verdicts, status and alarms as JSON, under `weirwatch/<site>/`."""

    url: Annotated[str, url_like("mqtt://127.0.0.1:1883")]
    protocol: Annotated[
        Literal["auto", "5", "3.1.1"], WithJsonSchema({"enum": ["auto", 5, "5", "3.1.1"]})
    ] = "auto"
    """`auto` tries MQTT 5, and 3.1.1 if the broker turns that down."""
    client_id: Name | None = None
    """The default is made of the store's epoch, and so is unique."""
    tags: Literal["each", "batch"] = "each"
    """A retained topic per tag, or one `verdicts` message per period."""
    deadband: float = Field(default=0, ge=0)
    """With `each`: the change of value, in the tag's unit, that is not worth a message."""
