"""The radios' HTTP route."""

import asyncio

from aiohttp import web
from aiohttp.http import HttpProcessingError

from swaywatch.services.bridge.forwarder import Forwarder
from swaywatch.services.bridge.metrics import BridgeMetrics, Outcome
from swaywatch.services.bridge.routing import ForbiddenError, Records, route
from swaywatch.services.bridge.tokens import Links, Tokens
from swaywatch.shared.errors import InputError
from swaywatch.shared.messages.radio import MAX_RAW_BYTES

ROUTE = "/v1/frames"
STORE_WITHIN_S = 5.0
_BODY_WITHIN_S = 30.0

STATUSES = {
    Outcome.STORED: 204,
    Outcome.MALFORMED: 400,
    Outcome.UNAUTHORIZED: 401,
    Outcome.FORBIDDEN: 403,
    Outcome.TOO_LARGE: 413,
    Outcome.BUSY: 503,
}
_HEADERS = {Outcome.UNAUTHORIZED: {"WWW-Authenticate": "Bearer"}, Outcome.BUSY: {"Retry-After": "1"}}


class _RefusedError(Exception):
    def __init__(self, outcome: Outcome, cause: object) -> None:
        super().__init__(cause)
        self.outcome = outcome


class HttpDoor:
    def __init__(self, tokens: Tokens, forwarder: Forwarder, metrics: BridgeMetrics) -> None:
        self._tokens, self._forwarder, self._metrics = tokens, forwarder, metrics

    def add_to(self, app: web.Application) -> web.Application:
        app.router.add_post(ROUTE, self._post)
        return app

    async def _post(self, request: web.Request) -> web.Response:
        try:
            allowed = self._allowed(request)
            self._check_room()
            await self._store(await _records(request, allowed))
        except _RefusedError as refusal:
            self._metrics.count("http", refusal.outcome)
            status, headers = STATUSES[refusal.outcome], _HEADERS.get(refusal.outcome)
            return web.json_response({"error": str(refusal)}, status=status, headers=headers)
        self._metrics.count("http", Outcome.STORED)
        return web.Response(status=STATUSES[Outcome.STORED])

    def _allowed(self, request: web.Request) -> Links:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        try:
            return self._tokens[token.strip() if scheme.lower() == "bearer" else ""]
        except KeyError:
            cause = "send a known token as 'Authorization: Bearer TOKEN'"
            raise _RefusedError(Outcome.UNAUTHORIZED, cause) from None

    def _check_room(self) -> None:
        if not self._forwarder.has_room:
            raise _RefusedError(Outcome.BUSY, "Kafka is not keeping up; send the same frames again")

    async def _store(self, records: Records) -> None:
        self._check_room()
        try:
            async with asyncio.timeout(STORE_WITHIN_S):
                await self._forwarder.submit(records)
        except TimeoutError:
            raise _RefusedError(Outcome.BUSY, "Kafka has not answered; send the same frames again") from None


async def _records(request: web.Request, allowed: Links) -> Records:
    try:
        async with asyncio.timeout(_BODY_WITHIN_S):
            return route(await _body(request), allowed)
    except InputError as problem:
        raise _RefusedError(Outcome.MALFORMED, problem) from None
    except ForbiddenError as problem:
        raise _RefusedError(Outcome.FORBIDDEN, problem) from None
    except (TimeoutError, ConnectionError):
        raise _RefusedError(Outcome.BUSY, "the body did not arrive in time; send it again") from None
    except (web.RequestPayloadError, HttpProcessingError):
        raise _RefusedError(Outcome.MALFORMED, "the body does not match its Content-Encoding") from None


async def _body(request: web.Request) -> bytes:
    body = bytearray()
    while chunk := await request.content.readany():
        body += chunk
        if len(body) > MAX_RAW_BYTES:
            raise _RefusedError(Outcome.TOO_LARGE, f"the most is {MAX_RAW_BYTES} bytes, uncompressed")
    return bytes(body)
