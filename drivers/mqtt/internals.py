"""The one reach into paho's private parts."""

from paho.mqtt.client import Client

LARGEST_INCOMING = 65_536  # bytes


class FrugalClient(Client):
    """Hands on a larger packet cut short. paho itself would collect up to 256 MB.

    That works because it counts what is still to come apart from what it holds.
    """

    def _sock_recv(self, bufsize: int) -> bytes:
        del self._in_packet["packet"][LARGEST_INCOMING:]
        return super()._sock_recv(min(bufsize, LARGEST_INCOMING))
