"""A real S3 server on loopback, behind a proxy that counts requests and injects faults.

The server is moto's, which HSC_MOTO names. Every client gets the proxy's address and made-up keys.
"""
import http.client
import os
import socket
import subprocess
import threading
import time
import uuid
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote, unquote
from xml.etree import ElementTree

KEY_ID, SECRET, TOKEN = "MADEUPKEYID", "made-up/secret+key", "made-up-session-token"
# moto checks no signature, but takes a request without one for a stranger's.
SIGNED = {"Authorization": f"AWS4-HMAC-SHA256 Credential={KEY_ID}/20260101/us-east-1/s3/aws4_request, Signature=0"}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def listening(command_for):
    """Runs a server's command on a free port, and yields that."""
    port = free_port()
    server = subprocess.Popen(command_for(port), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        while server.poll() is None:
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.1)
        assert server.poll() is None, "the server did not start"
        yield port
    finally:
        server.kill()
        server.wait()


def moto():
    return listening(lambda port: [os.environ.get("HSC_MOTO", "moto_server"), "-H", "127.0.0.1", "-p", str(port)])


@dataclass
class Message:
    headers: dict
    body: bytes


@dataclass
class Request(Message):
    method: str = "GET"
    target: str = ""
    received: int = 0

    @property
    def key(self):
        return unquote(self.target.partition("?")[0]).split("/", 2)[-1]


@dataclass
class Answer(Message):
    status: int = 200
    # The connection drops after this many bytes of the body.
    cut_at: int | None = None


def refusal(status, code):
    """As S3 does, it quotes the keys that it was given."""
    return Answer({}, f"<Error><Code>{code}</Code><Key>{KEY_ID}</Key><Token>{TOKEN}</Token></Error>".encode(), status)


class Proxy(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def relay(self):
        bucket, length = self.server.bucket, int(self.headers.get("content-length", 0))
        request = Request(dict(self.headers), self.rfile.read(length), self.command, self.path)
        bucket.requests.append(request)
        answer = bucket.fault(request) if len(request.body) == length else None
        request.body = b""
        if answer is None:
            self.close_connection = True
            return
        self.send_response_only(answer.status)
        for name, value in ({"content-length": len(answer.body)} | answer.headers).items():
            if name not in ("connection", "transfer-encoding"):
                self.send_header(name, value)
        self.end_headers()
        request.received = len(answer.body)
        self.wfile.write(b"" if self.command == "HEAD" else answer.body[:answer.cut_at])
        self.close_connection = answer.cut_at is not None

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = do_PROPFIND = relay

    def handle(self):
        with suppress(ConnectionError):
            super().handle()


class Bucket:
    """A new bucket. `fault` answers each of hsc's requests, or drops its connection by returning nothing."""

    def __init__(self, port):
        self.port, self.name, self.requests, self.fault = port, f"b{uuid.uuid4().hex[:12]}", [], self.forward
        self.url = f"s3://{self.name}"
        # moto looks at a condition and writes in two steps, where S3 takes one.
        self.one_at_a_time = threading.Lock()
        self.ask("PUT", "")
        self.proxy = ThreadingHTTPServer(("127.0.0.1", 0), Proxy)
        self.proxy.bucket = self
        self.endpoint = f"http://127.0.0.1:{self.proxy.server_port}"
        threading.Thread(target=self.proxy.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self.proxy.shutdown()
        self.proxy.server_close()

    def environment(self):
        return dict(AWS_ENDPOINT_URL=self.endpoint, AWS_ACCESS_KEY_ID=KEY_ID, AWS_SECRET_ACCESS_KEY=SECRET,
                    AWS_SESSION_TOKEN=TOKEN, AWS_REGION="us-east-1", AWS_ALLOW_HTTP="true",
                    AWS_EC2_METADATA_DISABLED="true", NO_PROXY="127.0.0.1", no_proxy="127.0.0.1")

    def forward(self, request):
        with self.one_at_a_time:
            connection = http.client.HTTPConnection("127.0.0.1", self.port)
            headers = {name: value for name, value in request.headers.items() if name.lower() != "authorization"}
            connection.request(request.method, request.target, request.body, headers | SIGNED)
            answer = connection.getresponse()
            return Answer({name.lower(): value for name, value in answer.getheaders()}, answer.read(), answer.status)

    def ask(self, method, key, query="", body=b"", headers=None):
        """A request of the test's own, which is not counted."""
        headers = {"Content-Type": "application/octet-stream"} | (headers or {})
        answer = self.forward(Request(headers, body, method, f"/{self.name}/{quote(key)}?{query}"))
        assert answer.status < 300, answer
        return answer.body

    def keys(self, prefix=""):
        listing = ElementTree.fromstring(self.ask("GET", "", f"list-type=2&max-keys=100000&prefix={quote(prefix)}"))
        return [key.text for key in listing.iterfind(".//{*}Key")]

    def get(self, key):
        return self.ask("GET", key)

    def put(self, key, data, headers=None):
        self.ask("PUT", key, body=data, headers=headers)

    def unfinished_uploads(self):
        return self.ask("GET", "", "uploads").count(b"<Upload>")

    def rclone(self, *arguments):
        remote = dict(TYPE="s3", PROVIDER="Other", ENDPOINT=self.endpoint, ACCESS_KEY_ID=KEY_ID,
                      SECRET_ACCESS_KEY=SECRET)
        environment = {f"RCLONE_CONFIG_TEST_{name}": value for name, value in remote.items()}
        arguments = [str(argument).replace("s3://", "test:") for argument in arguments]
        subprocess.run(["rclone", "--config", "", *arguments], check=True, env=environment | {"PATH": os.defpath})
