"""An edge node's topics."""

from weirwatch.drivers.mqtt.messages import topic_level
from weirwatch.drivers.mqtt.options import SparkplugOptions

NAMESPACE = "spBv1.0"


class NodeTopics:
    def __init__(self, options: SparkplugOptions, site: str) -> None:
        self._group, self._node = topic_level(options.group), topic_level(options.node or site)

    def of(self, kind: str, device: str | None = None) -> str:
        """
        >>> NodeTopics(SparkplugOptions(), "works").of("DDATA", "plc/1")
        'spBv1.0/weirwatch/DDATA/works/plc%2F1'
        """
        topic = f"{NAMESPACE}/{self._group}/{kind}/{self._node}"
        return topic if device is None else f"{topic}/{topic_level(device)}"
