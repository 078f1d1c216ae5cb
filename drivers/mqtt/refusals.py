"""Why there is no connection, and what to do about it. "It" is the broker."""

import socket
import ssl
from urllib.parse import urlsplit

from weirwatch.drivers.mqtt import tls
from weirwatch.drivers.mqtt.options import MqttOptions

SILENT = "it does not answer. Check the broker and the network, or raise `keep_alive`"
UNFIT = "it lacks retained messages or QoS 1. Turn both on at the broker"
OWN_ID = "Give each client a `client_id` of its own"
_NO_TLS = "If that port has no TLS, give the broker's TLS port in `url`, usually 8883"


def unreachable(error: Exception, options: MqttOptions) -> str:
    """The socket could not be opened, or TLS could not be set up on it."""
    host = urlsplit(options.url).hostname or ""
    if isinstance(error, ssl.SSLCertVerificationError):
        return tls.explain_distrust(error, host)
    if meaning := tls.explain_alert(str(error)):
        return meaning
    if isinstance(error, socket.gaierror | UnicodeError):
        return f"the name {host} cannot be resolved. Check `url` and the name server"
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there. Start the broker, or correct `url`"
    if isinstance(error, TimeoutError):
        return SILENT
    if options.tls and isinstance(error, ssl.SSLError | ConnectionError):
        return f"it breaks off the TLS handshake. {_NO_TLS}"
    return f"{getattr(error, 'strerror', None) or error}. Check `url` and the network"


def hung_up(options: MqttOptions) -> str:
    if not options.tls:
        return "it hung up on connecting. If that port has TLS, begin `url` with mqtts://"
    if options.certificate:
        return "it hung up on connecting. Check that the broker trusts the agent's certificate"
    return "it hung up on connecting. If it asks for a client certificate, set `certificate`"


def declined(reason: str, options: MqttOptions) -> str:
    """The broker's answer to CONNECT was no."""
    login = (
        "Check `username` and `password`" if options.username else "Set `username` and `password`"
    )
    advice = {
        "Not authorized": f"{login}, and the agent's rights at the broker",
        "Bad user name or password": login,
        "Client identifier not valid": "Set a `client_id` that the broker allows",
        "Unsupported protocol version": "Set `protocol: auto`",
    }
    return f"it refuses the connection: {reason}. {advice.get(reason, 'See the log of the broker')}"


def dismissed(reason: str) -> str:
    """The broker sent DISCONNECT."""
    advice = OWN_ID if reason == "Session taken over" else "See the log of the broker"
    return f"it ended the connection: {reason}. {advice}"
