"""From the site file to the OPC UA links."""

from weirwatch.agent.engine.sampler import Sampler
from weirwatch.agent.settings.site import Site
from weirwatch.drivers.opcua.link import OpcUaLink
from weirwatch.drivers.opcua.options import WriteOptions
from weirwatch.drivers.opcua.subscriber import Reading
from weirwatch.drivers.opcua.writeback import WriteBack, Writing


def wire_sources(site: Site, speed: float, shadow: bool) -> tuple[Sampler, list[OpcUaLink]]:
    count = len(site.tags)
    readings: dict[str, list[Reading]] = {name: [] for name in site.sources}
    writings: dict[str, list[Writing]] = {name: [] for name in site.sources}
    for index, tag in enumerate(site.tags.values()):
        assert tag.source and tag.node, "load_site(live=True) requires them"
        readings[tag.source].append(Reading(index, tag.node))
        if tag.maintenance.node:
            readings[tag.source].append(Reading(count + index, tag.maintenance.node))
        if tag.write != WriteOptions(source=tag.write.source):
            writings[tag.write.source or tag.source].append(Writing(index, tag.write))
    sampler = Sampler(
        count,
        {name: [r.channel for r in own if r.channel < count] for name, own in readings.items()},
    )
    links = []
    for name, source in site.sources.items():
        write_back = None
        if not shadow and (writings[name] or source.heartbeat.write):
            same_server = [n for n, other in site.sources.items() if other.url == source.url]
            inputs = [reading.node for each in same_server for reading in readings[each]]
            inputs += filter(None, (site.sources[each].heartbeat.read for each in same_server))
            write_back = WriteBack(name, writings[name], source.heartbeat.write, inputs, sampler)
        period_s = site.period / 1e9 / speed
        links.append(OpcUaLink(name, source, readings[name], write_back, period_s, sampler))
    return sampler, links
