"""Whether the primary host application is there."""

from collections.abc import Callable

from pydantic import BaseModel, ConfigDict, ValidationError

from weirwatch.drivers.mqtt.messages import Message, topic_level
from weirwatch.drivers.sparkplug.topics import NAMESPACE


class _State(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    online: bool
    timestamp: float


class PrimaryHost:
    def __init__(self, name: str, heard: Callable[[], None]) -> None:
        self.topic = f"{NAMESPACE}/STATE/{topic_level(name)}"
        self.online = False
        self._heard, self._timestamp = heard, 0.0

    def hear(self, message: Message) -> None:
        """A host's will bears the time of its birth, so an older one is from an earlier session."""
        try:
            state = _State.model_validate_json(message.payload)
        except ValidationError:
            return
        if state.timestamp >= self._timestamp:
            self.online, self._timestamp = state.online, state.timestamp
            self._heard()
