import gc
import os
import shutil

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does, before numpy loads

import pytest  # noqa: E402
import structlog  # noqa: E402
from click.testing import CliRunner  # noqa: E402
from hypothesis import settings  # noqa: E402

from support import broker, data, plc  # noqa: E402
from weirwatch.agent.cli.main import main  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

# No full collections: once an asyncua server was made, each stalls the links under test for 3 s.
gc.set_threshold(*gc.get_threshold()[:2], 10**9)

PRESENT = {
    "mosquitto": broker.MOSQUITTO,
    "node_opcua": plc.HAS_NODE_OPCUA,
    "systemd": shutil.which("systemd-analyze"),
}


def pytest_addoption(parser):
    choice = {"dest": "browser", "action": "store_const", "const": "firefox", "default": "chromium"}
    parser.addoption("--firefox", **choice, help="run the browser's tests in Firefox")


def pytest_configure(config):
    PRESENT["browser"] = shutil.which(config.getoption("browser"))
    for server in PRESENT:
        config.addinivalue_line("markers", f"{server}: needs that server; scripts/test installs it")


def pytest_collection_modifyitems(items):
    """The files with the longest tests go first, or one worker would run them alone at the end."""
    items.sort(key=lambda item: item.path.parent.name not in ("live", "web", "report"))


def pytest_runtest_setup(item):
    for server, present in PRESENT.items():
        if item.get_closest_marker(server) and not present:
            pytest.skip(f"{item.nodeid} is left out: {server} is not installed")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """A live test that times out says why only in its agents' logs."""
    report = yield
    if report.failed and (folder := getattr(item, "funcargs", {}).get("tmp_path")):
        for log in sorted(folder.rglob("agent.log")):
            report.sections.append((str(log.relative_to(folder)), log.read_text()[-2000:]))
    return report


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("CI") and reporter.stats.get("skipped"):
        reporter.write_line("In CI a skipped test is a failure.")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(autouse=True)
def _default_logging():
    yield
    structlog.reset_defaults()


@pytest.fixture
def weirwatch(monkeypatch):
    """Runs a command in this process. A traceback fails the test."""
    monkeypatch.setattr("weirwatch.agent.training.coverage.FEWEST_STEPS", 0)  # a second each time
    # Beside an agent `train` gives way to all else. This worker and its servers would then starve.
    monkeypatch.setattr("os.sched_setscheduler", lambda *_: None, raising=False)
    return lambda *arguments: CliRunner().invoke(
        main, list(map(str, arguments)), catch_exceptions=False
    )


@pytest.fixture(scope="session")
def plant():
    """Six related tags at five minutes: trained on two weeks, with six more weeks to follow."""
    rows, spreads = data.related(56 * 288)
    trained = data.Trained(rows, 14 * 288)
    trained.spreads = spreads
    return trained
