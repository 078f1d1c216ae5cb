"""Who gets into the agent's own server once it is secured."""

import asyncio
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest
import pytest_asyncio
from asyncua import Client, Server, ua
from asyncua.crypto import security_policies as policies
from asyncua.ua.uaerrors import UaError
from structlog.testing import capture_logs

from support.cycles import cycle
from support.identities import write_identity
from support.loopback import free_port, until
from weirwatch.agent.engine.sampler import Sampler
from weirwatch.drivers.base import TagInfo
from weirwatch.drivers.opcua import internals
from weirwatch.drivers.opcua.certificates import new_identity
from weirwatch.drivers.opcua.hosting import listening
from weirwatch.drivers.opcua.options import ServerOptions
from weirwatch.drivers.opcua.pki import Pki
from weirwatch.drivers.opcua.server import VerdictServer

pytestmark = pytest.mark.asyncio(loop_scope="module")
URL = f"opc.tcp://127.0.0.1:{free_port(for_good=True)}"
STATE = ua.NodeId("do.State", 2)
LOGIN = ("scada", "correct horse")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    (folder / "password").write_text(LOGIN[1])
    (historian, files), (retired, old) = (write_identity(folder, *e) for e in (["h"], ["r", -1]))
    users = {
        "scada": {"password": {"file": folder / "password"}},
        "historian": {"certificate": files["certificate"]},
        "retired": {"certificate": old["certificate"]},
    }
    options, sampler = ServerOptions(listen=URL, security={"users": users}), Sampler(1, {})
    tags, first = [TagInfo("do")], cycle([3], [np.nan])
    server = await VerdictServer.create(
        options, tags, {}, first, state_dir=folder, complaints=sampler
    )
    pki, trusted = Pki(folder), new_identity()
    for identity in (trusted, retired):
        pki.trust_client(identity.certificate)
    async with listening(server.server):
        yield SimpleNamespace(**locals())


async def client(identity, login=LOGIN, policy=policies.SecurityPolicyBasic256Sha256, **more):
    """`login` is a name and a password, a user's identity, or None."""
    client = Client(URL, timeout=10)
    if identity:
        client.application_uri = identity.certificate.uri
        await client.set_security(policy, identity.certificate.der, identity.key_bytes(), **more)
    if isinstance(login, tuple):
        client.set_user(login[0])
        client.set_password(login[1])
    elif login:
        client.user_certificate, client.user_private_key = login.certificate.parsed, login.key
    return client


async def state_read_by(*arguments, **options):
    async with await client(*arguments, **options) as connected:
        return await connected.get_node(STATE).read_value()


@pytest.mark.parametrize("policy", ["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"])
async def test_a_trusted_client_reads_with_a_password_or_a_certificate(site, policy):
    policy = getattr(policies, f"SecurityPolicy{policy}")
    assert await state_read_by(site.trusted, LOGIN, policy) == 3
    assert await state_read_by(site.trusted, site.historian, policy) == 3


async def test_every_other_login_is_refused_and_no_password_is_logged(site):
    wrong = [("scada", "hunter2"), ("scada", ""), ("admin", LOGIN[1]), ("historian", "")]
    with capture_logs() as logs:
        for login in [*wrong, None, site.trusted, site.retired]:
            with pytest.raises(UaError, match="BadUserAccessDenied|BadIdentityToken"):
                await state_read_by(site.trusted, login)
    assert [entry["reason"] for entry in logs] == ["the login is wrong"]
    assert "hunter2" not in str(logs) and LOGIN[1] not in str(logs)


async def test_a_client_is_refused_until_its_certificate_is_trusted(site, weirwatch):
    stranger = new_identity()
    with pytest.raises(UaError, match="BadCertificateUntrusted"):
        await state_read_by(stranger)
    (site.folder / "site.yaml").write_text("period: 1s\nstate_dir: .\ntags: {do: }")
    trust = "cert", site.folder / "site.yaml", "--trust", stranger.certificate.fingerprint
    assert weirwatch(*trust).exit_code == 0
    assert await state_read_by(stranger) == 3


async def test_an_expired_client_certificate_is_refused(site):
    with pytest.raises(UaError, match="BadCertificateTimeInvalid"):
        await state_read_by(site.retired)


async def test_only_encrypted_channels_are_offered_and_no_login_passes_on_another(site):
    endpoints = await Client(URL).connect_and_get_server_endpoints()
    assert {each.SecurityMode for each in endpoints} == {ua.MessageSecurityMode.SignAndEncrypt}
    unsecured = await client(None)
    await unsecured.connect_sessionless()
    with pytest.raises(UaError, match="No matching endpoints"):
        await unsecured.create_session()
    with pytest.raises(UaError, match="BadSecurityPolicyRejected"):
        await unsecured.activate_session(*LOGIN)
    await unsecured.disconnect()


async def test_a_session_does_not_move_to_another_channel(site):
    async with await client(site.trusted) as owner:
        other = await client(site.trusted)
        await other.connect_sessionless()
        with pytest.raises(UaError, match="BadSessionIdInvalid"):
            await internals.resume(other, internals.ticket_of(owner))
        await other.disconnect_sessionless()


async def test_no_user_may_write_and_no_one_may_register_a_server(site):
    async with await client(site.trusted) as scada:
        with pytest.raises(UaError, match="BadUserAccessDenied"):
            await scada.get_node(STATE).write_value(ua.Variant(1, ua.VariantType.UInt16))
        with pytest.raises(UaError, match="BadServiceUnsupported"):
            await scada.register_server(Server())


async def test_the_end_of_its_certificate_is_a_low_alarm(site, monkeypatch):
    monkeypatch.setattr("weirwatch.drivers.credentials.WARN_AHEAD", timedelta(days=40_000))
    task = asyncio.create_task(site.server.run())
    site.server.offer(site.first)
    (warning,) = (await until(lambda: site.sampler.frame(0).complaints)).values()
    task.cancel()
    assert warning.severity == "low" and "expires on" in warning.message
