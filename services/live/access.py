"""Who may read the API: a bearer of the token, or a browser that has traded the token for a cookie."""

import hmac
from collections.abc import Callable

from aiohttp import web
from aiohttp.typedefs import Handler

from swaywatch.services.live.api import refusal
from swaywatch.shared.web import has_bearer, is_loopback, same_secret

SESSION_S = 7 * 86_400
_COOKIE = "swaywatch_session"


class Access:
    def __init__(self, token: str | None, clock: Callable[[], float]) -> None:
        self._token, self._clock = token, clock

    def guard(self, handler: Handler) -> Handler:
        async def guarded(request: web.Request) -> web.StreamResponse:
            if self._allows(request):
                return await handler(request)
            if self._token is None:
                raise refusal(
                    web.HTTPForbidden, "this server has no token for readers, so only localhost is served"
                )
            refused = refusal(web.HTTPUnauthorized, "give the token as `Authorization: Bearer TOKEN`")
            refused.headers["WWW-Authenticate"] = "Bearer"
            raise refused

        return guarded

    async def show(self, request: web.Request) -> web.Response:
        return _session(self._token is not None, self._allows(request))

    async def sign_in(self, request: web.Request) -> web.Response:
        if self._token is None or not has_bearer(request, self._token):
            return _session(self._token is not None, False)
        response = _session(True, True)
        # TLS ends at the proxy in front.
        is_https = request.headers.get("X-Forwarded-Proto", "").startswith("https")
        value = _signed(str(round(self._clock()) + SESSION_S), self._token)
        response.set_cookie(
            _COOKIE, value, max_age=SESSION_S, httponly=True, samesite="Strict", secure=is_https
        )
        return response

    async def sign_out(self, request: web.Request) -> web.Response:
        response = _session(self._token is not None, False)
        response.del_cookie(_COOKIE)
        return response

    def _allows(self, request: web.Request) -> bool:
        if self._token is None:
            if not is_loopback(request.remote or ""):
                return False
            # Any site could otherwise point its own name at 127.0.0.1, and read this through a browser.
            host = request.host.rpartition(":")[0] if request.host[-1:] != "]" else ""
            return is_loopback((host or request.host).strip("[]"))
        cookie = request.cookies.get(_COOKIE, "")
        until_s = cookie.partition(".")[0]
        is_ours = cookie.isascii() and same_secret(cookie, _signed(until_s, self._token))
        return has_bearer(request, self._token) or (is_ours and self._clock() < int(until_s))


def _signed(until_s: str, token: str) -> str:
    """It needs no state, so it holds on every replica and through restarts, until the token changes."""
    return f"{until_s}.{hmac.new(token.encode(), f'session {until_s}'.encode(), 'sha256').hexdigest()}"


def _session(needs_token: bool, signed_in: bool) -> web.Response:
    return web.json_response({"needs_token": needs_token, "signed_in": signed_in})
