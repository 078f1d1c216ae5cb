"""The page's files, the API and the metrics."""

from collections.abc import Awaitable, Callable, Sequence
from importlib.resources import files
from typing import Any, Literal, Protocol, TypeVar

import structlog
from microdot import Microdot, Request
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from weirwatch.agent.settings.site import Site
from weirwatch.agent.web import metrics
from weirwatch.agent.web.board import Board
from weirwatch.agent.web.guard import Guard, Rejection, add_headers
from weirwatch.agent.web.logins import Logins
from weirwatch.agent.web.options import WebOptions
from weirwatch.detectors.options import Duration, duration
from weirwatch.drivers.base import Desk
from weirwatch.drivers.errors import Refused
from weirwatch.drivers.vocabulary import Action, ActionKind

MOST_TAGS, MOST_WITH_TRENDS = 1000, 100  # in one answer
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_ERRORS = {
    400: "The request cannot be read.",
    404: "There is nothing here.",
    405: "That method is not allowed here.",
    413: "The request is too large.",
}

log = structlog.get_logger()


class Mischief(Protocol):
    """What can be done to the probes of a simulated plant."""

    faults: Sequence[str]

    def inflict(self, tag: str, fault: str) -> None: ...


class _Input(BaseModel):
    model_config = ConfigDict(extra="forbid", validate_default=True)


class TagQuery(_Input):
    search: str = ""
    state: Literal["unknown", "good", "suspect", "reconstructed", "failed", "maintenance", ""] = ""
    order: Literal["site", "worst"] = "site"
    offset: int = Field(default=0, ge=0)
    limit: int = Field(default=MOST_WITH_TRENDS, ge=1, le=MOST_TAGS)
    recent: bool = False


class TrendQuery(_Input):
    tag: str
    span: str = ""


class Login(_Input):
    operator: str
    password: str


class Order(_Input):
    action: ActionKind
    target: str = Field(max_length=1000)
    duration: Duration = duration("8h")


class Damage(_Input):
    tag: str
    fault: str


Input = TypeVar("Input", bound=_Input)
Handler = Callable[[Request], Awaitable[Any]]


def _read(model: type[Input], request: Request) -> Input:
    try:
        if request.method == "POST":
            return model.model_validate_json(request.body or b"")
        return model.model_validate({key: request.args[key] for key in request.args})
    except ValidationError as invalid:
        error = invalid.errors()[0]
        where = "".join(f"{step}: " for step in error["loc"])
        raise Rejection(400, f"{where}{error['msg'].removeprefix('Value error, ')}.") from None


def _politely(handler: Handler) -> Handler:
    """microdot would print a traceback on standard output for whatever a handler raises."""

    async def answer(request: Request) -> Any:
        try:
            return await handler(request)
        except Rejection as rejection:
            return {"error": str(rejection)}, rejection.status
        except Exception:  # the page is not worth the agent
            log.exception("web_request_failed", path=request.path)
            return {"error": "The agent has met an error of its own. See its log."}, 500

    return answer


def _always(answer: Any) -> Handler:
    async def handler(_request: Request) -> Any:
        return answer

    return handler


def build_app(
    site: Site, options: WebOptions, board: Board, desk: Desk, mischief: Mischief | None
) -> Microdot:
    """Every handler is a coroutine: microdot would run a plain function on another thread."""
    app = Microdot()
    _add_guard(app, Guard(options))
    _add_page(app)
    abilities = {
        "login_enabled": bool(site.operators),
        "demo_faults": list(mischief.faults) if mischief else [],
    }
    _add_views(app, board, abilities)
    _add_actions(app, Logins({n: each.password for n, each in site.operators.items()}), desk)
    if mischief:
        _add_mischief(app, board, mischief)
    return app


def _add_guard(app: Microdot, guard: Guard) -> None:
    async def check(request: Request) -> None:
        guard.check(request)

    app.before_request(_politely(check))
    app.after_request(add_headers)
    app.after_error_request(add_headers)
    for status, message in _ERRORS.items():
        app.errorhandler(status)(_always(({"error": message}, status)))


def _add_page(app: Microdot) -> None:
    for file in (files("weirwatch.agent.web") / "page").iterdir():
        if kind := _TYPES.get(file.name.rpartition(".")[2]):
            send = _always((file.read_bytes(), {"Content-Type": f"{kind}; charset=utf-8"}))
            app.get("/" if file.name == "index.html" else f"/page/{file.name}")(send)


def _add_views(app: Microdot, board: Board, abilities: dict[str, Any]) -> None:
    exporter = metrics.Metrics(board)

    async def healthz(_request: Request) -> Any:
        freshness = board.freshness()
        return freshness, 503 if freshness["stale"] else 200

    async def scrape(_request: Request) -> Any:
        return await exporter.text(), {"Content-Type": metrics.CONTENT_TYPE}

    async def status(_request: Request) -> Any:
        return board.status() | {"trend_spans": list(board.trends.spans)} | abilities

    async def tags(request: Request) -> Any:
        query = _read(TagQuery, request)
        if query.recent and query.limit > MOST_WITH_TRENDS:
            raise Rejection(400, f"limit: at most {MOST_WITH_TRENDS} with `recent`.")
        chosen = board.select(query.search, query.state, query.order == "worst")
        shown = [
            board.verdict(tag) | ({"recent": board.recent(tag)} if query.recent else {})
            for tag in chosen[query.offset : query.offset + query.limit]
        ]
        return board.freshness() | {"count": len(chosen), "tags": shown}

    async def trend(request: Request) -> Any:
        query, spans = _read(TrendQuery, request), board.trends.spans
        if (tag := board.places.get(query.tag)) is None:
            raise Rejection(404, "There is no such tag.")
        if (span := spans.get(query.span or next(iter(spans)))) is None:
            raise Rejection(400, f"span: one of {', '.join(spans)}.")
        return board.freshness() | board.verdict(tag) | {"trend": span.of(tag)}

    views = {"/healthz": healthz, "/metrics": scrape, "/api/status": status}
    for path, view in (views | {"/api/tags": tags, "/api/trend": trend}).items():
        app.get(path)(_politely(view))


def _add_actions(app: Microdot, logins: Logins, desk: Desk) -> None:
    def token_of(request: Request) -> str:
        return str(request.headers.get("Authorization", "")).removeprefix("Bearer ")

    async def login(request: Request) -> Any:
        given = _read(Login, request)
        return {"token": logins.log_in(given.operator, given.password, request.client_addr[0])}

    async def logout(request: Request) -> Any:
        logins.log_out(token_of(request))
        return {}

    async def act(request: Request) -> Any:
        operator, order = logins.operator_of(token_of(request)), _read(Order, request)
        try:
            await desk.submit(Action(order.action, order.target, operator, order.duration, "web"))
        except Refused as refusal:
            raise Rejection(409, str(refusal)) from None
        return {}

    for path, handler in {"/api/login": login, "/api/logout": logout, "/api/actions": act}.items():
        app.post(path)(_politely(handler))


def _add_mischief(app: Microdot, board: Board, mischief: Mischief) -> None:
    async def inflict(request: Request) -> Any:
        damage = _read(Damage, request)
        if damage.tag not in board.places or damage.fault not in mischief.faults:
            raise Rejection(400, f"Name a tag, and one of {', '.join(mischief.faults)}.")
        mischief.inflict(damage.tag, damage.fault)
        return {}

    app.post("/api/demo")(_politely(inflict))
