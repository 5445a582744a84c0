"""A web server and an S3 server on loopback, which count what they serve and fail on demand."""

import contextlib
import functools
import http.server
import logging
import os
import random
import threading
from unittest import mock


class Traffic:
    """``fail(method, path)`` gives a status to answer with, "drop" or "cut" to break off, or None to serve."""

    def __init__(self):
        self.url = ""
        self.reset()

    def reset(self, fail=lambda method, path: None):
        self.fail, self.requests, self.sizes = fail, [], []

    def fail_one_in_ten(self, seed=0):
        draws = random.Random(seed)
        self.reset(lambda *_: draws.choice([503, 500, "drop", "cut"]) if draws.random() < 0.1 else None)

    def gets(self, suffix):
        return [path for method, path in self.requests if method == "GET" and path.partition("?")[0].endswith(suffix)]


@contextlib.contextmanager
def _serving(server, traffic):
    traffic.url = f"http://127.0.0.1:{server.server_port}"
    thread = threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True)
    thread.start()
    try:
        yield traffic
    finally:
        server.shutdown()
        server.server_close()
        thread.join()


def web_server(folder):
    """Serves ``folder``. Headers named in ``hidden`` are not sent, and ``headers`` are those last received."""
    traffic = Traffic()
    traffic.hidden = ()

    class Handler(http.server.SimpleHTTPRequestHandler):
        def send_head(self):
            traffic.requests.append((self.command, self.path))
            traffic.headers = self.headers
            self.failure = traffic.fail(self.command, self.path)
            if isinstance(self.failure, int):
                self.send_error(self.failure)
            return super().send_head() if self.failure in (None, "cut") else None

        def send_header(self, keyword, value):
            if keyword not in traffic.hidden:
                super().send_header(keyword, value)

        def copyfile(self, source, target):
            data = source.read()
            data = data[: len(data) // 2] if self.failure else data
            traffic.sizes.append(len(data))
            with contextlib.suppress(ConnectionError):
                target.write(data)

        def log_message(self, *_):
            pass

    class Server(http.server.ThreadingHTTPServer):
        request_queue_size = 64

    return _serving(Server(("127.0.0.1", 0), functools.partial(Handler, directory=folder)), traffic)


@contextlib.contextmanager
def s3_server():
    """moto, with dummy credentials. ``options`` reach it, and ``client`` is boto3's."""
    import boto3
    from moto.server import DomainDispatcherApplication, create_backend_app
    from werkzeug.serving import make_server

    traffic, moto, alone = Traffic(), DomainDispatcherApplication(create_backend_app), threading.Lock()

    def application(environ, start_response):
        request = environ["REQUEST_METHOD"], f"{environ['PATH_INFO']}?{environ['QUERY_STRING']}"
        traffic.requests.append(request)
        if failure := traffic.fail(*request):
            environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
            status = failure if isinstance(failure, int) else 503
            start_response(f"{status} Failed", [("Content-Type", "application/xml")])
            code = {403: "AccessDenied", 501: "NotImplemented"}.get(status, "ServiceUnavailable")
            return [f"<Error><Code>{code}</Code><Message>Out of order</Message></Error>".encode()]
        with alone:  # moto's conditional writes are not atomic by themselves
            body = b"".join(moto(environ, start_response))
        traffic.sizes.append(len(body))
        return [body]

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with _serving(make_server("127.0.0.1", 0, application, threaded=True), traffic):
        environment = {name: value for name, value in os.environ.items() if not name.startswith(("AWS_", "FSSPEC_"))}
        environment |= {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy", "AWS_ENDPOINT_URL": traffic.url}
        environment |= {"AWS_EC2_METADATA_DISABLED": "true", "AWS_DEFAULT_REGION": "us-east-1"}
        environment |= {"AWS_CONFIG_FILE": os.devnull, "AWS_SHARED_CREDENTIALS_FILE": os.devnull}
        with mock.patch.dict(os.environ, environment, clear=True):
            traffic.options = {"endpoint_url": traffic.url}
            with contextlib.closing(boto3.client("s3", endpoint_url=traffic.url)) as traffic.client:
                yield traffic
