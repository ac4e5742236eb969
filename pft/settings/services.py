"""Where the data lives and how the processes reach each other. With nothing set, all of it is on one computer."""

import re
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

import environ

from breathing.errors import Refusal
from pft import startup

env = environ.Env()


def _address(variable: str, example: str, *schemes: str) -> str:
    """A refusal never quotes the address, which may hold a password."""
    address = env.str(variable, default="")
    try:
        parts = urlsplit(address)
        usable = parts.scheme in schemes and parts.port != 0
    except ValueError:
        usable = False
    if address and not usable:
        raise Refusal(f"{variable} is not an address that Depth PFT can use. Write it as in {example}, or unset it.")
    return address


def _needs(variable: str, extra: str, *modules: str) -> None:
    if not all(map(find_spec, modules)):
        raise Refusal(f"{variable} is set, but its drivers are not installed. Run: pip install '.[{extra}]'")


DATA_DIR = startup.data_folder()
UPGRADE_BACKUP_DIR = DATA_DIR / "backups"
ALLOWED_HOSTS = ["localhost", "127.0.0.1", "[::1]", *env.list("PFT_ALLOWED_HOSTS", default=[])]

_database: dict[str, Any] = {
    "ENGINE": "django.db.backends.sqlite3",
    "NAME": DATA_DIR / startup.SQLITE_NAME,
    "OPTIONS": {
        "transaction_mode": "IMMEDIATE",  # or a second writer fails at once instead of waiting its turn
        "timeout": 30,
        "init_command": "PRAGMA journal_mode=WAL; PRAGMA secure_delete=ON",  # an erased patient leaves no free page
    },
}
if _url := _address("DATABASE_URL", "postgres://user:password@host/name", "postgres", "postgresql"):
    _needs("DATABASE_URL", "hospital", "psycopg", "psycopg_pool")
    _database = env.db_url_config(_url) | {"CONN_HEALTH_CHECKS": True}
    _database["OPTIONS"] = {"connect_timeout": 5, "application_name": "depth-pft"} | _database.get("OPTIONS", {})
DATABASES = {"default": _database}

REDIS_URL = _address("REDIS_URL", "redis://:password@host:6379/0", "redis", "rediss")
BROKER_FILE = DATA_DIR / "broker.sqlite3"
# In an address, a folder's ";" would start another broker's, and its "?" a query.
CELERY_BROKER_URL = REDIS_URL or "sqlite:///" + re.sub("[%;?]", lambda mark: quote(mark[0]), str(BROKER_FILE))
CELERY_BROKER_TRANSPORT = None if REDIS_URL else "worker.broker:SqliteTransport"
# Without Redis, live frames pass from a station's socket to a page's inside the one web process.
CHANNEL_LAYERS: dict[str, Any] = {"default": {"BACKEND": "channels.layers.InMemoryChannelLayer"}}
if REDIS_URL:
    _needs("REDIS_URL", "hospital", "redis", "channels_redis")
    # Redis publishes across all of its numbered databases, so the number goes in the prefix.
    _layer = {"hosts": [REDIS_URL], "prefix": f"pft{urlsplit(REDIS_URL).path}"}
    CHANNEL_LAYERS["default"] = {"BACKEND": "channels_redis.pubsub.RedisPubSubChannelLayer", "CONFIG": _layer}
    CELERY_BROKER_TRANSPORT_OPTIONS = {"socket_connect_timeout": 5, "socket_keepalive": True}
    if REDIS_URL.startswith("rediss:") and "ssl_cert_reqs" not in REDIS_URL:  # Celery's default checks nothing
        CELERY_BROKER_URL += f"{'&' if '?' in REDIS_URL else '?'}ssl_cert_reqs=required"
# Celery would prefer another program's CELERY_BROKER_URL in the environment to the setting, but not to these.
CELERY_BROKER_READ_URL = CELERY_BROKER_WRITE_URL = CELERY_BROKER_URL
warnings.filterwarnings("ignore", "You're running the worker with superuser")  # its remedy, --uid, is not ours
CELERY_TASK_IGNORE_RESULT = True
# Together these keep a busy worker from holding a message that would have woken an idle one.
CELERY_TASK_ACKS_LATE, CELERY_WORKER_PREFETCH_MULTIPLIER = True, 1
CELERY_BROKER_CONNECTION_RETRY_ON_STARTUP, CELERY_BROKER_CONNECTION_MAX_RETRIES = True, None
CELERY_WORKER_CANCEL_LONG_RUNNING_TASKS_ON_CONNECTION_LOSS = False
CELERY_WORKER_ENABLE_REMOTE_CONTROL = False
CELERY_WORKER_HIJACK_ROOT_LOGGER = False

MEDIA_ROOT = Path(env.str("PFT_FILES_DIR", default="") or DATA_DIR / "files").expanduser().resolve()
STORAGES: dict[str, Any] = {
    "default": {"BACKEND": "patients.storage.owned.OwnedStorage"},
    "store": {"BACKEND": "patients.storage.disk.DiskStorage"},
    "staticfiles": {"BACKEND": "django.contrib.staticfiles.storage.StaticFilesStorage"},
}
if _bucket := urlsplit(_address("PFT_S3_URL", "s3://bucket/folder", "s3")).netloc:
    _needs("PFT_S3_URL", "s3", "storages", "boto3")
    _place = {"bucket_name": _bucket, "location": urlsplit(env.str("PFT_S3_URL")).path.strip("/")}
    STORAGES["store"] = {"BACKEND": "patients.storage.s3.S3Storage", "OPTIONS": _place}
elif env.str("PFT_FILES_DIR", default="") and not MEDIA_ROOT.is_dir():  # or files would pile up on this host alone
    raise Refusal(f"PFT_FILES_DIR names {MEDIA_ROOT}, which is not there. Mount the shared disk, or make the folder.")
FILE_UPLOAD_PERMISSIONS, FILE_UPLOAD_DIRECTORY_PERMISSIONS = 0o600, 0o700
INCOMING_DIR = DATA_DIR / "incoming"  # on the same disk, so that storing an upload is a rename
INCOMING_DIR.mkdir(exist_ok=True)

# Only these may say which address a request came from, and that it came by HTTPS.
TRUSTED_PROXIES = env.list("PFT_TRUSTED_PROXIES", default=[])
PUBLIC_URL = _address("PFT_PUBLIC_URL", "https://pft.example.org", "https").rstrip("/")
if PUBLIC_URL:
    TRUSTED_PROXIES = TRUSTED_PROXIES or ["127.0.0.1", "::1"]
    ALLOWED_HOSTS.append(urlsplit(PUBLIC_URL).hostname)
    CSRF_TRUSTED_ORIGINS = [PUBLIC_URL]
    SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = SECURE_SSL_REDIRECT = True
    SECURE_SSL_HOST = urlsplit(PUBLIC_URL).netloc
    SECURE_HSTS_SECONDS = 365 * 24 * 3600
    SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = True

_level = env.str("PFT_LOG_LEVEL", default="").upper() or "WARNING"
if _level not in ("DEBUG", "INFO", "WARNING", "ERROR"):
    raise Refusal(f"PFT_LOG_LEVEL is “{_level}”. Choose debug, info, warning or error.")
LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {
        "plain": {"class": "pft.logs.Discreet", "format": "{asctime} {levelname} {name}: {message}", "style": "{"}
    },
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "plain"}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    "loggers": {"django.request": {"level": "ERROR"}, "psycopg": {"level": "ERROR"}}
    | {package: {"level": _level} for package in ("pft", "worker", "patients")},
}
