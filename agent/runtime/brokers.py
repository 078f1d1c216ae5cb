"""From the site file to the MQTT links."""

from weirwatch.agent.runtime.services import Services
from weirwatch.agent.settings.site import Site
from weirwatch.drivers.mqtt.link import MqttLink


def wire_brokers(site: Site, services: Services) -> list[MqttLink]:
    """Each is both a link and a sink."""
    if not (options := site.outputs.mqtt):
        return []
    detectors = [name for name, values in services.derived.items() if values]
    return [
        MqttLink(
            options,
            site.site,
            services.epoch,
            services.outbox,
            services.health,
            services.first,
            services.notebook,
            detectors,
        )
    ]
