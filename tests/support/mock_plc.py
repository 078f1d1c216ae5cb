"""An asyncua server in the test's own loop, for faults that have to be made from inside."""

from asyncua import Server, ua
from asyncua.common.callback import CallbackType

from support.loopback import free_port


class MockPlc:
    """`on_write` and `on_read` see each request first, and may raise a `ServiceError`."""

    def __init__(self, server, namespace):
        self.server, self._namespace, self.port = server, namespace, free_port()
        self.url = f"opc.tcp://127.0.0.1:{self.port}"
        self.on_write = self.on_read = None
        self.running = False
        server.set_endpoint(f"opc.tcp://plc.invalid:{self.port}")  # as PLCs advertise themselves
        server.socket_address = "127.0.0.1", self.port
        server.set_match_discovery_endpoint_url(False)
        server.set_match_discovery_client_ip(False)
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.disable_clock()
        server.subscribe_server_callback(CallbackType.PreWrite, self._writing)
        server.subscribe_server_callback(CallbackType.PreRead, self._reading)

    @classmethod
    async def create(cls):
        server = Server()
        await server.init()
        return cls(server, await server.register_namespace("urn:plant"))

    async def start(self):
        if not self.running:
            await (self.server.bserver or self.server).start()
            self.running = True

    async def stop(self):
        self.running = False
        await self.server.bserver.stop()

    def node(self, name):
        """Of the plant by name, or of the standard by number."""
        return self.server.get_node(ua.NodeId(name, self._namespace * isinstance(name, str)))

    async def add(self, name, value, kind="Double"):
        variant = ua.Variant(value, ua.VariantType[kind])
        objects, node_id = self.server.nodes.objects, self.node(name).nodeid
        await (await objects.add_variable(node_id, name, variant)).set_writable()

    async def set(self, name, value, kind="Double", status=0, time=None):
        """Whatever its type was, as a server that checks nothing would serve it."""
        node_id, variant = self.node(name).nodeid, ua.Variant(value, ua.VariantType[kind])
        attribute = self.server.iserver.aspace[node_id].attributes[ua.AttributeIds.Value]
        attribute.value_callback = None
        attribute.value = ua.DataValue(variant, ua.StatusCode(status), time)
        for handle, callback in list(attribute.datachange_callbacks.items()):
            await callback(handle, attribute.value)

    def get(self, name):
        return self.server.read_attribute_value(self.node(name).nodeid).Value.Value

    @property
    def subscriptions(self):
        return self.server.iserver.subscription_service.subscriptions

    def _writing(self, event, _):
        if self.on_write and event.is_external:
            self.on_write(event.request_params.NodesToWrite)

    def _reading(self, event, _):
        if self.on_read and event.is_external:
            self.on_read(event.request_params.NodesToRead)
