"""Certificates: reading, describing and making them."""

import hashlib
import ipaddress
import socket
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import quote

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from weirwatch.drivers.credentials import Secret, expiry_notice, read_file
from weirwatch.drivers.errors import InputError

LIFETIME = timedelta(days=3653)
BACKDATED = timedelta(days=7)  # a PLC whose clock is behind refuses a certificate from its future

_PEM = b"-----BEGIN"


@dataclass(frozen=True, slots=True)
class Certificate:
    der: bytes
    parsed: x509.Certificate = field(compare=False)

    @classmethod
    def of(cls, parsed: x509.Certificate) -> "Certificate":
        return cls(parsed.public_bytes(serialization.Encoding.DER), parsed)

    @classmethod
    def leading(cls, chain: bytes) -> "Certificate":
        """The first of a chain in DER. Raises `ValueError` if it is not a certificate."""
        # Any certificate with an RSA key has a length of two bytes, after two of tag and form.
        return cls.of(x509.load_der_x509_certificate(chain[: 4 + int.from_bytes(chain[2:4])]))

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.der).hexdigest().upper()

    @property
    def thumbprint(self) -> str:
        """SHA-1, which is all that many PLC tools show."""
        return hashlib.sha1(self.der).hexdigest().upper()

    @property
    def expires(self) -> datetime:
        return self.parsed.not_valid_after_utc

    @property
    def expired(self) -> bool:
        return self.expires < datetime.now(UTC)

    @property
    def subject(self) -> str:
        """A stranger may have written it, so it is made safe for a terminal."""
        return _printable(self.parsed.subject.rfc4514_string())

    @property
    def uri(self) -> str:
        """The application that it was issued to; empty if it names none."""
        try:
            names = self.parsed.extensions.get_extension_for_class(x509.SubjectAlternativeName)
        except (x509.ExtensionNotFound, ValueError):
            return ""
        uris = names.value.get_values_for_type(x509.UniformResourceIdentifier)
        return _printable(uris[0]) if uris else ""

    def has_fingerprint(self, text: str) -> bool:
        digits = "".join(filter(str.isalnum, text)).upper()
        return digits in (self.fingerprint, self.thumbprint)

    def expiry_notice(self, whose: str) -> str | None:
        return expiry_notice(whose, self.expires)


@dataclass(frozen=True, slots=True)
class Identity:
    certificate: Certificate
    key: rsa.RSAPrivateKey = field(repr=False)

    def key_bytes(self, encoding: serialization.Encoding = serialization.Encoding.DER) -> bytes:
        plain = serialization.NoEncryption()
        return self.key.private_bytes(encoding, serialization.PrivateFormat.PKCS8, plain)


def read_certificates(path: Path) -> list[Certificate]:
    """One in DER, or one or more in PEM."""
    content = read_file(path)
    try:
        if _PEM in content:
            return [Certificate.of(each) for each in x509.load_pem_x509_certificates(content)]
        return [Certificate.leading(content)]
    except (ValueError, x509.InvalidVersion):
        raise InputError(f"{path}: not a certificate in PEM or DER") from None


def read_identity(path: Path, key_path: Path, password: Secret | None = None) -> Identity:
    certificate, content = read_certificates(path)[0], read_file(key_path)
    pem = _PEM in content
    load = serialization.load_pem_private_key if pem else serialization.load_der_private_key
    try:
        try:
            key = load(content, None)
        except TypeError:  # it is encrypted
            key = load(content, password.reveal().encode() if password else None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(f"{key_path}: not a private key, or `key_password` is wrong") from None
    if not isinstance(key, rsa.RSAPrivateKey):
        raise InputError(f"{key_path}: not an RSA key, which these policies need")
    if key.public_key() != certificate.parsed.public_key():
        raise InputError(f"{key_path}: it is the key of another certificate than {path}")
    return Identity(certificate, key)


def new_identity(hosts: Sequence[str] = (), lifetime: timedelta = LIFETIME) -> Identity:
    """Self-signed, for client and server alike, as OPC UA Part 6, 6.2.2 lays it down."""
    key, host = rsa.generate_private_key(65537, 2048), socket.gethostname()
    name = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, f"weirwatch@{quote(host)}"[:64]),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "weirwatch"),
        ]
    )
    uri = x509.UniformResourceIdentifier(f"urn:{quote(host)}:weirwatch")
    names = [uri, *map(_host_name, dict.fromkeys([host, *hosts]))]
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    roles = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    now, public, serial = datetime.now(UTC), key.public_key(), x509.random_serial_number()
    builder = x509.CertificateBuilder(name, name, public, serial)
    builder = builder.not_valid_before(now - BACKDATED).not_valid_after(now + lifetime)
    for extension in (
        x509.SubjectAlternativeName(names),
        x509.BasicConstraints(ca=False, path_length=None),
        usage,
        x509.ExtendedKeyUsage(roles),
        x509.SubjectKeyIdentifier.from_public_key(public),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(public),
    ):
        builder = builder.add_extension(extension, critical=False)
    return Identity(Certificate.of(builder.sign(key, hashes.SHA256())), key)


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else "?" for each in text[:200])
