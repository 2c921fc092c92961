"""The review page's server, which answers only its own page on this computer."""

from __future__ import annotations

import secrets
import socket
from importlib.resources import files
from typing import Any

from flask import Flask, Response, abort, jsonify, request
from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server

from .session import Session

HOST = "127.0.0.1"
_LARGEST_REQUEST = 10_000  # bytes; an edit takes a hundred


class _QuietHandler(WSGIRequestHandler):
    def log(self, *args: Any) -> None:
        """Keep the token, which is in the address, out of the terminal's log."""


def listen(session: Session, port: int) -> tuple[BaseWSGIServer, str]:
    """Return a server on a port, or on any free one for 0, and its page's address."""
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        raise OSError(
            f"Cannot listen on port {port}: {error.strerror}. Leave --port out, to use "
            "a free one."
        ) from error
    with listener:  # the server takes a copy
        port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
        app = make_app(session, token, port)
        server = make_server(
            HOST,
            port,
            app,
            threaded=True,
            request_handler=_QuietHandler,
            fd=listener.fileno(),
        )
    return server, f"http://{HOST}:{port}/?token={token}"


def make_app(session: Session, token: str, port: int) -> Flask:
    """Return the application. It has no route that reads a file by name."""
    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = _LARGEST_REQUEST
    hosts = {f"{name}:{port}".removesuffix(":80") for name in (HOST, "localhost")}
    nonce = secrets.token_urlsafe(16)

    @app.before_request
    def refuse_strangers() -> None:
        # Another site can point its own name at this computer, so the name counts too.
        host = request.headers.get("Host")
        if host not in hosts or request.origin not in (None, f"http://{host}"):
            abort(403, "This server answers only its own page.")
        given = request.headers.get("X-Token") or request.args.get("token", "")
        if not secrets.compare_digest(given.encode(), token.encode()):
            abort(403, "Open the whole address that skaep review printed.")

    @app.after_request
    def confine(response: Response) -> Response:
        response.headers.update(
            {
                "Content-Security-Policy": "default-src 'none'; "
                f"script-src 'nonce-{nonce}'; "
                f"style-src 'nonce-{nonce}'; connect-src 'self'; img-src data:; "
                "frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
                "Cache-Control": "no-store",
                "Referrer-Policy": "same-origin",
                "X-Content-Type-Options": "nosniff",
            }
        )
        return response

    @app.errorhandler(ValueError)
    @app.errorhandler(OSError)
    def explain(error: Exception) -> tuple[Response, int]:
        return jsonify(error=str(error)), 400

    @app.get("/")
    def page() -> str:
        html, style, script = (
            files(__package__).joinpath(f"page.{kind}").read_text("utf-8")
            for kind in ("html", "css", "js")
        )
        inline = f'<style nonce="{nonce}">{style}</style>'
        inline += f'<script nonce="{nonce}" type="module">{script}</script>'
        return html.replace("<!-- style and script -->", inline)

    @app.post("/series")
    def series() -> Response:
        """Make the edit that is asked for, if any, and return what the page shows."""
        asked = request.get_json()
        if not isinstance(asked, dict):
            abort(400)
        with session.lock:
            index = session.edit(asked) if "action" in asked else asked.get("index")
            blind, own = (bool(asked.get(name)) for name in ("blind", "own"))
            return jsonify(session.view(index, blind=blind, own=own))

    @app.post("/report")
    def report() -> Response:
        with session.lock:
            session.redraw()
        return jsonify({})

    return app
