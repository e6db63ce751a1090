"""Other people's software at the far end of our links, all on loopback."""

import json
import socket
import threading
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from app.core.settings import Settings
from app.links.sender import Sender
from app.outgoing.guard import Guard
from tests.world import OPERATOR_TOKEN, made_up_names

LOOPBACK = "127.0.0.0/8"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def use_settings(world, **settings):
    """Gives the service these settings, and returns a sender that has them too."""
    state = world.app.state
    state.settings = Settings(operator_token=OPERATOR_TOKEN, **settings)
    state.guard = Guard(state.settings.outbound_allow, made_up_names)
    return Sender(state.settings, world.database)


class Receiver(ThreadingHTTPServer):
    """Keeps each request. `answer` gives the status of one, and may take its time."""

    def __init__(self, tls=None, port=0):
        receiver, self.requests, self.answer, self.body = self, [], lambda: 200, b""

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["content-length"]))
                receiver.requests.append(({name.lower(): v for name, v in self.headers.items()}, body))
                self.send_response(receiver.answer())
                self.send_header("Location", "/elsewhere")
                self.send_header("Set-Cookie", "a=b")
                self.end_headers()
                self.wfile.write(receiver.body)

            def log_message(self, *_):
                """Keeps the tests' output clean."""

        super().__init__(("127.0.0.1", port), Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http://127.0.0.1:{self.server_port}/hook"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def handle_error(self, *_):
        """A sender that has given up is part of the tests."""

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    @property
    def messages(self):
        return [json.loads(body) for _, body in self.requests]

    @property
    def ids(self):
        return [headers["webhook-id"] for headers, _ in self.requests]


class Mailbox:
    """An SMTP server. `refusal` is its answer to a recipient, if it has one."""

    def __init__(self):
        self.mails, self.recipients, self.refusal = [], [], None
        self._server = Controller(self, hostname="127.0.0.1", port=free_port(), server_hostname="mailbox")
        self.url = f"smtp://127.0.0.1:{self._server.port}"

    async def handle_RCPT(self, server, session, envelope, address, options):
        envelope.rcpt_tos.append(address)
        return self.refusal or "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.recipients.append(envelope.rcpt_tos)
        self.mails.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"

    def __enter__(self):
        self._server.start()
        return self

    def __exit__(self, *_):
        self._server.stop()
