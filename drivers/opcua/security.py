"""Securing a client: the policy, the server's pinned certificate, and the login."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field

from asyncua import Client, ua
from asyncua.crypto import security_policies

from weirwatch.drivers.errors import InputError, LinkError
from weirwatch.drivers.opcua.certificates import Certificate, Identity, read_identity
from weirwatch.drivers.opcua.pki import Pki
from weirwatch.drivers.opcua.security_options import SourceSecurity
from weirwatch.drivers.opcua.session import link_errors

_Mode = ua.MessageSecurityMode
_MODES = {"sign": _Mode.Sign, "sign_and_encrypt": _Mode.SignAndEncrypt}
_POLICIES: dict[str, type[security_policies.SecurityPolicy]] = {
    "Basic256Sha256": security_policies.SecurityPolicyBasic256Sha256,
    "Aes128_Sha256_RsaOaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "Aes256_Sha256_RsaPss": security_policies.SecurityPolicyAes256Sha256RsaPss,
}

Endpoints = Sequence[ua.EndpointDescription]


async def discover(url: str, timeout_s: float) -> Endpoints:
    """What a server says that it offers. None of it is proven, and its addresses are not used."""
    with link_errors():
        return await Client(url, timeout_s).connect_and_get_server_endpoints() or []


def offers_none(endpoints: Endpoints) -> bool:
    return any(each.SecurityMode == _Mode.None_ for each in endpoints)


@dataclass(frozen=True, slots=True)
class Offer:
    """The best endpoint that the site file allows."""

    policy: str
    certificate: Certificate
    bare_password: bool  # it wants a password without encryption of its own


def best_offer(endpoints: Endpoints, security: SourceSecurity) -> Offer:
    for policy in security.policies():
        for each in endpoints:
            if (each.SecurityPolicyUri, each.SecurityMode) == (
                _POLICIES[policy].URI,
                _MODES[security.mode],
            ):
                try:
                    certificate = Certificate.leading(each.ServerCertificate or b"")
                except ValueError:
                    raise LinkError("its certificate cannot be read") from None
                return Offer(policy, certificate, any(map(_is_bare, each.UserIdentityTokens or ())))
    modes = {mode: f" ({name})" for name, mode in _MODES.items()}
    offered = {
        str(each.SecurityPolicyUri).rpartition("#")[2] + modes.get(each.SecurityMode, "")
        for each in endpoints
    }
    raise LinkError(
        f"it does not offer {' or '.join(security.policies())} with {security.mode}, "
        f"only {', '.join(sorted(offered)) or 'nothing'}"
    )


def _is_bare(login: ua.UserTokenPolicy) -> bool:
    unsecured = login.SecurityPolicyUri == security_policies.SecurityPolicyNone.URI
    return bool(login.TokenType == ua.UserTokenType.UserName and unsecured)


@dataclass(frozen=True, slots=True)
class Credentials:
    """All that one attempt to connect needs. `offer` and `own` are None without security."""

    security: SourceSecurity
    offer: Offer | None = None
    own: Identity | None = None
    user: Identity | None = None
    password: str | None = field(default=None, repr=False)

    async def apply(self, client: Client) -> None:
        if self.security.username and self.password:
            client.set_user(self.security.username)
            client.set_password(self.password)
        if self.user:
            client.user_certificate = self.user.certificate.parsed
            client.user_private_key = self.user.key
        if self.offer and self.own:
            client.application_uri = self.own.certificate.uri  # whatever the host is called now
            await client.set_security(
                _POLICIES[self.offer.policy],
                self.own.certificate.der,
                self.own.key_bytes(),
                server_certificate=self.offer.certificate.der,
                mode=_MODES[self.security.mode],
            )

    def certificates(self) -> dict[str, Certificate]:
        held = {
            "the agent's certificate": self.own,
            "the user's certificate": self.user,
            "the server's certificate": self.offer,
        }
        return {whose: each.certificate for whose, each in held.items() if each}

    def expiry_notices(self) -> list[str]:
        notices = (each.expiry_notice(whose) for whose, each in self.certificates().items())
        return [notice for notice in notices if notice]


async def gather_credentials(
    url: str, security: SourceSecurity, pki: Pki, timeout_s: float
) -> Credentials:
    """A file that is missing now may be there at the next attempt, so that too is a `LinkError`."""
    offer = best_offer(await discover(url, timeout_s), security) if security.secured else None
    if offer and offer.bare_password and security.username and security.mode == "sign":
        raise LinkError("it would get the password unencrypted. Use `mode: sign_and_encrypt`")
    try:
        if offer is None and not security.password:
            return Credentials(security)
        return await asyncio.to_thread(_read_credentials, url, security, pki, offer)
    except InputError as error:
        raise LinkError(str(error)) from None


def _read_credentials(
    url: str, security: SourceSecurity, pki: Pki, offer: Offer | None
) -> Credentials:
    own = user = None
    if offer:
        _check_pin(offer.certificate, pki.pinned(url, security))
        own = pki.identity(security)
    if security.user_certificate and security.user_key:
        user = read_identity(security.user_certificate, security.user_key, security.key_password)
    password = security.password.reveal() if security.password else None
    return Credentials(security, offer, own, user, password)


def _check_pin(shown: Certificate, pinned: Sequence[Certificate]) -> None:
    if not pinned:
        raise LinkError(
            f"its certificate, SHA-256 {shown.fingerprint}, is not trusted yet. "
            "Run `weirwatch cert`"
        )
    if shown not in pinned:
        raise LinkError(
            f"its certificate has changed from SHA-256 {pinned[0].fingerprint} to "
            f"{shown.fingerprint}. If that is expected, run `weirwatch cert`"
        )
    if shown.expired:
        raise LinkError(
            f"{shown.expiry_notice('its certificate')}. Give it a new one, and run `weirwatch cert`"
        )
