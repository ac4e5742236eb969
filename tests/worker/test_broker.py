import threading
import time

import pytest
from kombu import Connection

from worker.broker import SqliteTransport


def test_a_waiting_worker_hears_a_message_long_before_its_wait_is_over(settings, tmp_path):
    settings.BROKER_FILE = tmp_path / "broker.sqlite3"

    def connect():
        return Connection(f"sqlite:///{settings.BROKER_FILE}", transport=SqliteTransport)

    def send():
        with connect() as web, web.SimpleQueue("live") as queue:
            queue.put("wake")

    with connect() as worker, worker.SimpleQueue("live") as queue:
        with pytest.raises(queue.Empty):
            queue.get(timeout=0.1)
        began_s = time.monotonic()
        threading.Timer(0.2, send).start()
        with pytest.raises(TimeoutError):
            worker.drain_events(timeout=30)
        assert time.monotonic() - began_s < 10
        assert queue.get(timeout=1).payload == "wake"
