"""Where the clinic's data lives, and starting Django on it."""

import os
import secrets
import signal
import threading
from pathlib import Path

import platformdirs

_APP = "depth-pft"


def default_folder(suffix: str = "") -> Path:
    return platformdirs.user_data_path(_APP + suffix, appauthor=False)


def data_folder() -> Path:
    folder = Path(os.environ.get("PFT_DATA_DIR") or default_folder()).expanduser().resolve()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def secret_key(folder: Path) -> str:
    path = folder / "secret-key"
    if not path.exists() or not path.stat().st_size:
        path.touch(mode=0o600)
        path.write_text(secrets.token_urlsafe(50))
    return path.read_text().strip()


def stop_signalled() -> threading.Event:
    """An event that Ctrl-C or SIGTERM sets."""
    stopping = threading.Event()
    for stop_signal in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop_signal, lambda *_: stopping.set())
    return stopping


def start_django() -> None:
    import django

    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "pft.settings")
    django.setup()


def manage(arguments: list[str]) -> None:
    from django.core.management import execute_from_command_line

    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "pft.settings")
    execute_from_command_line(arguments)
