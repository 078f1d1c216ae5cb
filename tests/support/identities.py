"""Certificates for OPC UA peers in tests."""

from datetime import timedelta

from cryptography.hazmat.primitives.serialization import Encoding

from weirwatch.drivers.opcua.certificates import new_identity


def write_identity(folder, name, days=365):
    """Returns it, and the `certificate` and `key` that a site file names it by."""
    identity = new_identity(["127.0.0.1"], timedelta(days=days))
    certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
    certificate.write_bytes(identity.certificate.parsed.public_bytes(Encoding.PEM))
    key.write_bytes(identity.key_bytes(Encoding.PEM))
    return identity, {"certificate": str(certificate), "key": str(key)}
