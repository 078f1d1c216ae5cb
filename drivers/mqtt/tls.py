"""TLS to a broker, and what to do when it fails."""

import re
import ssl
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509

from weirwatch.drivers import credentials
from weirwatch.drivers.errors import InputError
from weirwatch.drivers.mqtt.options import MqttOptions

# OpenSSL's X509_V_ERR codes.
NOT_YET_VALID, EXPIRED, WRONG_NAME, WRONG_ADDRESS = 9, 10, 62, 64

_ALERTS = {
    "CERTIFICATE_REQUIRED": "it asks for a client certificate. Set `certificate` and `key`",
    "CERTIFICATE_EXPIRED": "it finds the agent's certificate expired. Renew it, and check clocks",
    "CERTIFICATE_REVOKED": "it finds the agent's certificate revoked. Get a new one",
    "UNKNOWN_CA|BAD_CERTIFICATE|CERTIFICATE_UNKNOWN|DECRYPT_ERROR": (
        "it does not trust the agent's certificate. Use one from an authority that the broker knows"
    ),
    "HANDSHAKE_FAILURE|PROTOCOL_VERSION": (
        "it refuses the TLS handshake. It must offer TLS 1.2 or later, and may want a `certificate`"
    ),
}


def client_context(options: MqttOptions) -> ssl.SSLContext:
    """Reads the files anew, so that a renewed certificate is used from the next connection on."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    if options.ca:
        credentials.read_file(options.ca)
        try:
            context.load_verify_locations(options.ca)
        except OSError:
            raise InputError(f"{options.ca}: `ca` must hold certificates in PEM format") from None
    else:
        context.load_default_certs()
    if options.certificate:
        if (end := _end_of(options.certificate)) < datetime.now(UTC):
            raise InputError(f"{options.certificate}: it expired on {end:%Y-%m-%d}. Renew it")
        key = options.key or options.certificate
        credentials.read_file(key)
        # Never None: OpenSSL would ask on the terminal.
        password = options.key_password.reveal() if options.key_password else ""
        try:
            context.load_cert_chain(options.certificate, key, password)
        except (OSError, ValueError):
            raise InputError(
                f"{key}: no key for {options.certificate.name} can be read from it. `key` must be "
                "that certificate's, in PEM format, with `key_password` if it is encrypted"
            ) from None
    return context


def expiry_notice(options: MqttOptions) -> str | None:
    """A sentence, in the last days of the agent's certificate."""
    if not (file := options.certificate):
        return None
    try:
        notice = credentials.expiry_notice(f"The MQTT certificate {file}", _end_of(file))
    except InputError:
        return None  # the next connection says so
    return notice and f"{notice}. Renew it."


def explain_distrust(error: ssl.SSLCertVerificationError, host: str) -> str:
    if error.verify_code in (WRONG_NAME, WRONG_ADDRESS):
        return f"its certificate is not made out to {host}. Put the name that it bears in `url`"
    if error.verify_code in (NOT_YET_VALID, EXPIRED):
        state = "has expired" if error.verify_code == EXPIRED else "is not valid yet"
        return f"its certificate {state}. Check this PC's clock, or have the certificate renewed"
    advice = "Set `ca` to the certificate of the authority that signed it"
    return f"its certificate is not trusted ({error.verify_message}). {advice}"


def explain_alert(error: str) -> str | None:
    """What the broker meant, if the text of an error names a TLS alert from it."""
    return next((why for name, why in _ALERTS.items() if re.search(f"ALERT_({name})", error)), None)


def _end_of(certificate: Path) -> datetime:
    try:
        return x509.load_pem_x509_certificates(credentials.read_file(certificate))[
            0
        ].not_valid_after_utc
    except ValueError:
        raise InputError(f"{certificate}: `certificate` must be in PEM format") from None
