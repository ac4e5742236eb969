"""The processes that `pft serve` runs: `python -m pft.children NAME ARGUMENT...`.

Each stops when its standard input closes. That works on every system, and also when the parent is killed.
"""

import os
import signal
import sys
import threading
import time
from pathlib import Path

from breathing.errors import Refusal
from pft.startup import start_django, stop_signalled

_GRACE_S = 4


def _stop_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    signal.raise_signal(signal.SIGTERM)
    time.sleep(_GRACE_S)
    os._exit(0)  # an unfinished job is picked up again at the next start


def web(host: str, port: str) -> None:
    import uvicorn

    start_django()
    from worker.tasks import wake

    wake()  # connects to the broker now, so that the first result of the day does not wait for that
    # No access log: it would hold the first account's link.
    uvicorn.run(
        "pft.asgi:application", host=host, port=int(port), lifespan="off", log_config=None, access_log=False,
        timeout_graceful_shutdown=2, server_header=False, ws_per_message_deflate=False,
    )  # fmt: skip


def worker() -> None:
    start_django()
    from worker.tasks import app

    app.worker_main(["--quiet", "worker", "--pool=solo", "--without-gossip", "--without-mingle", "--without-heartbeat"])


def station(url: str, folder: str, *cameras: str) -> None:
    from worker.station import run_station

    try:
        run_station(url, list(cameras), Path(folder), stop_signalled(), quiet=True)
    except Refusal as refusal:
        print(f"This computer's camera is not in use. {refusal}", file=sys.stderr, flush=True)
        stop_signalled().wait()  # starting again would not cure it


def demo() -> None:
    start_django()
    from pft.demo import add_demo_patients

    add_demo_patients()


if __name__ == "__main__":
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    {"web": web, "worker": worker, "station": station, "demo": demo}[sys.argv[1]](*sys.argv[2:])  # type: ignore[operator]
