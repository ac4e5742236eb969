"""How a station reaches its server."""

import threading
from dataclasses import dataclass, field

from websockets.sync.client import ClientConnection, connect


@dataclass(frozen=True)
class Server:
    url: str
    token: str = field(repr=False)
    stopping: threading.Event  # set when the station is to stop trying

    def connect(self, path: str) -> ClientConnection:
        return connect(
            f"{self.url.replace('http', 'ws', 1)}/ws/station/{path}",
            additional_headers={"Authorization": f"Bearer {self.token}"},
            compression=None,
            proxy=None,
            ping_interval=5,
            ping_timeout=10,
            close_timeout=1,
        )
