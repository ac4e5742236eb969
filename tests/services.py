"""Real PostgreSQL, Redis and nginx, and a mock of S3, each on a free port of the loopback address."""

import os
import re
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import suppress
from pathlib import Path

import pytest

_SEARCHED = [os.environ.get("PATH", ""), "/usr/sbin", *map(str, Path("/usr/lib/postgresql").glob("*/bin"))]


def lacking(what):
    if os.environ.get("CI"):
        pytest.fail(f"CI needs {what}")
    pytest.skip(f"{what} is not installed")


def program(name):
    return shutil.which(name, path=os.pathsep.join(_SEARCHED)) or lacking(name)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Service:
    """A child of the tests, never a daemon, so that it ends with them."""

    stop_signal, user = signal.SIGTERM, None

    def __init__(self):
        self.port, self.folder = free_port(), Path(tempfile.mkdtemp(prefix="pft-service-"))
        self.process = None

    def start(self):
        with (self.folder / "log").open("a") as log:
            command = list(map(str, self.command()))
            self.process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self.folder, user=self.user)
        deadline = time.monotonic() + 90
        while not self.is_ready():
            assert self.process.poll() is None and time.monotonic() < deadline, (self.folder / "log").read_text()
            time.sleep(0.05)

    def is_ready(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port), timeout=1):
            return True

    def stop(self, how=None):
        if self.process:
            self.process.send_signal(how or self.stop_signal)
            self.process.wait(60)

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)


class Postgres(Service):
    stop_signal = signal.SIGQUIT  # at once, as in a crash

    def command(self):
        data = self.folder / "data"
        if not data.exists():
            if os.geteuid() == 0:  # it refuses to run as root
                self.user = "nobody"
                shutil.chown(self.folder, self.user)
            initdb = [program("initdb"), data, "--no-sync", "-A", "trust", "-U", "admin", "-E", "UTF8", "--no-locale"]
            subprocess.run(initdb, check=True, capture_output=True, cwd=self.folder, user=self.user)
        return [program("postgres"), "-D", data, "-h", "127.0.0.1", "-p", self.port, "-k", "", "-c", "fsync=off"]

    def is_ready(self):
        import psycopg

        with suppress(psycopg.OperationalError), psycopg.connect(self.url(), connect_timeout=5):
            return True

    def url(self, name="postgres", user="admin"):
        return f"postgres://{user}@127.0.0.1:{self.port}/{name}"

    def new_database(self):
        """Owned by an ordinary user, as a hospital would give it."""
        name = f"pft_{uuid.uuid4().hex[:8]}"
        ask(self.url(), f"CREATE USER {name}")
        ask(self.url(), f"CREATE DATABASE {name} OWNER {name}")
        return self.url(name, name)


def ask(url, sql):
    import psycopg

    with psycopg.connect(url, autocommit=True) as database:
        cursor = database.execute(sql)
        return cursor.fetchall() if cursor.description else None


class Redis(Service):
    def command(self):
        return [program("redis-server"), "--bind", "127.0.0.1", "--port", self.port, "--save", ""]

    @property
    def url(self):
        return f"redis://127.0.0.1:{self.port}/0"


class S3(Service):
    def command(self):
        return [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", self.port]

    def bucket(self, name):
        import boto3

        keys = {"aws_access_key_id": "dummy", "aws_secret_access_key": "dummy", "region_name": "us-east-1"}
        return boto3.resource("s3", endpoint_url=f"http://127.0.0.1:{self.port}", **keys).create_bucket(Bucket=name)

    def variables(self, bucket):
        return {
            "PFT_S3_URL": f"s3://{bucket.name}/clinic", "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.port}",
            "AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy", "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true", "NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1",
        }  # fmt: skip


class Nginx(Service):
    """The recipe that the docs give, with only its names, ports and paths changed."""

    def __init__(self, recipe, web_ports):
        super().__init__()
        self.recipe, self.web_ports, self.plain_port = recipe, web_ports, free_port()
        self.url, self.certificate = f"https://127.0.0.1:{self.port}", self.folder / "fullchain.pem"

    def command(self):
        subprocess.run(
            [program("openssl"), "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes",
             "-subj", "/CN=pft", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", "key.pem",
             "-out", self.certificate],
            check=True, capture_output=True, cwd=self.folder,
        )  # fmt: skip
        changes = {
            "listen 80": f"listen 127.0.0.1:{self.plain_port}", "listen 443": f"listen 127.0.0.1:{self.port}",
            ":8001": f":{self.web_ports[0]}", ":8002": f":{self.web_ports[1]}", "https://pft.example.org": self.url,
            "/etc/ssl/pft": str(self.folder), "/var/log/nginx": str(self.folder),
        }  # fmt: skip
        site = re.sub("|".join(map(re.escape, changes)), lambda found: changes[found[0]], self.recipe.read_text())
        spools = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        (self.folder / "nginx.conf").write_text(f"daemon off; pid pid; events {{}} http {{ {spools}\n{site} }}")
        return [program("nginx"), "-p", self.folder, "-c", "nginx.conf", "-e", "stderr"]

    def trust(self):
        return ssl.create_default_context(cafile=self.certificate)
