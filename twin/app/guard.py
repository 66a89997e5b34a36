"""Who may use the app: a browser on this machine that has the token, from the app's own pages.

`twin app` prints an address with a random token. The first request carries that token, and its
response sets a cookie that carries the token from then on.
"""

import hmac

from flask import Flask, Response, request

_CONTENT_SECURITY_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'self'; form-action 'self'; base-uri 'none'"
)
# Values of the header Sec-Fetch-Site: absent, an address that the user typed, or the app's pages.
_TRUSTED_FETCH_SITES = (None, "none", "same-origin")
_FORBIDDEN = 403


def guard(app: Flask, token: str) -> None:
    """Make the app check every request, and add the security headers to every response."""

    @app.before_request
    def refuse_strangers() -> Response | None:
        reason = _reason_to_refuse(token)
        if reason is None:
            return None
        return Response(reason, _FORBIDDEN, mimetype="text/plain")

    @app.after_request
    def add_headers(response: Response) -> Response:
        if response.status_code != _FORBIDDEN and _is_token(request.args.get("token"), token):
            response.set_cookie(_cookie_name(), token, httponly=True, samesite="Lax")
        response.headers.setdefault("Content-Security-Policy", _CONTENT_SECURITY_POLICY)
        response.headers.setdefault("Cache-Control", "no-store")
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Referrer-Policy"] = "same-origin"
        return response


def _reason_to_refuse(token: str) -> str | None:
    """Say why the current request is refused, or give None if it is allowed."""
    host = request.headers.get("Host", "")
    port = request.environ["SERVER_PORT"]
    if host not in (f"127.0.0.1:{port}", f"localhost:{port}"):
        return "The app answers only at 127.0.0.1 and localhost."

    # A link on another site may lead here only if it holds the token. The cookie is not enough.
    has_token_in_address = _is_token(request.args.get("token"), token)
    is_from_another_site = request.headers.get("Sec-Fetch-Site") not in _TRUSTED_FETCH_SITES
    has_foreign_origin = request.headers.get("Origin") not in (None, f"http://{host}")
    if has_foreign_origin or (is_from_another_site and not has_token_in_address):
        return "The app answers only its own pages."

    has_token_in_cookie = _is_token(request.cookies.get(_cookie_name()), token)
    if not (has_token_in_address or has_token_in_cookie):
        return "Open the whole address that `twin app` printed, with its token."
    return None


def _is_token(candidate: str | None, token: str) -> bool:
    """Compare in constant time, so that the time taken tells nothing of the token."""
    return hmac.compare_digest((candidate or "").encode(), token.encode())


def _cookie_name() -> str:
    """Name the cookie after the port, as browsers share cookies between apps on one host."""
    return f"twin-{request.environ['SERVER_PORT']}"
