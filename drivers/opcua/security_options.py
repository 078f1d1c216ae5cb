"""The `security` blocks of the site file: for a source, and for the agent's own server."""

from typing import Any, Literal, Self

from pydantic import model_validator

from weirwatch.detectors.options import Name, Options
from weirwatch.drivers.credentials import Secret, SitePath

POLICIES = ("Aes256_Sha256_RsaPss", "Aes128_Sha256_RsaOaep", "Basic256Sha256")  # strongest first


def _or_none(schema: dict[str, Any]) -> None:
    schema |= {"type": ["object", "string"], "pattern": "^none$"}


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


_SPELLINGS = {_letters(each): each for each in (*POLICIES, "none", "sign", "sign_and_encrypt")}


class Security(Options, json_schema_extra=_or_none):
    policy: Literal[
        "auto", "Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss", "none"
    ] = "auto"
    """`auto` is the strongest of the three that both sides have, and is never `none`."""
    mode: Literal["sign_and_encrypt", "sign"] = "sign_and_encrypt"
    """With `sign`, messages cannot be forged but can be read."""
    certificate: SitePath | None = None
    """The agent's certificate, as PEM or DER. The default is one that it makes itself."""
    key: SitePath | None = None
    """The private key of `certificate`, as PEM or DER."""
    key_password: Secret | None = None
    """Opens a private key that is encrypted."""

    @property
    def secured(self) -> bool:
        return self.policy != "none"

    def policies(self) -> tuple[str, ...]:
        return POLICIES if self.policy == "auto" else (self.policy,)

    @model_validator(mode="before")
    @classmethod
    def _as_other_tools_spell_it(cls, given: Any) -> Any:
        if isinstance(given, str):
            if given.lower() != "none":  # not echoed: asyncua's form of it holds a passphrase
                raise ValueError("write `none`, or a block such as {policy: Basic256Sha256}")
            return {"policy": "none"}
        if not isinstance(given, dict):
            return given
        named = {key: str(given[key]) for key in ("policy", "mode") if given.get(key)}
        return given | {key: _SPELLINGS.get(_letters(text), text) for key, text in named.items()}

    @model_validator(mode="after")
    def _a_key_for_the_certificate(self) -> Self:
        _together(self, "certificate", "key")
        if self.certificate and not self.secured:
            raise ValueError("certificates have no effect with `policy: none`")
        return self


class SourceSecurity(Security):
    """`none`, or how the link is secured and who logs in. `{}` is enough to sign and encrypt."""

    server_certificate: SitePath | None = None
    """The server's certificate, or several in one PEM file, instead of `weirwatch cert`'s."""
    username: Name | None = None
    """Log in under this name. The default is anonymous."""
    password: Secret | None = None
    """The password of `username`."""
    user_certificate: SitePath | None = None
    """Log in with this certificate instead."""
    user_key: SitePath | None = None
    """The private key of `user_certificate`."""

    @model_validator(mode="after")
    def _one_login(self) -> Self:
        _together(self, "username", "password")
        _together(self, "user_certificate", "user_key")
        if self.username and self.user_certificate:
            raise ValueError("log in with `username` or with `user_certificate`, not both")
        if not self.secured and (self.user_certificate or self.server_certificate):
            raise ValueError("certificates have no effect with `policy: none`")
        return self


class ServerUser(Options):
    """Someone who may read the agent's own server."""

    password: Secret | None = None
    """Their password."""
    certificate: SitePath | None = None
    """Or the certificate that they log in with."""

    @model_validator(mode="after")
    def _some_proof(self) -> Self:
        if not (self.password or self.certificate):
            raise ValueError("give the user a `password` or a `certificate`")
        return self


class ServerSecurity(Security):
    """`none`, or who may read. A client also needs a certificate that `weirwatch cert` trusts."""

    users: dict[Name, ServerUser] = {}
    """Who may log in."""
    anonymous: bool = False
    """Let a client with a trusted certificate read without a login."""

    @model_validator(mode="after")
    def _someone_may_read(self) -> Self:
        if not self.secured and self.users:
            raise ValueError("with `policy: none` anyone may read, so `users` has no effect")
        if self.secured and not (self.users or self.anonymous):
            raise ValueError("no one could read. Add `users`, or `anonymous: true`")
        return self


def _together(options: Options, first: str, second: str) -> None:
    if (getattr(options, first) is None) != (getattr(options, second) is None):
        raise ValueError(f"`{first}` and `{second}` go together. Give both")
