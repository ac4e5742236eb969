"""Where the data lives and how the processes reach each other."""

import warnings

import environ

from pft import startup

env = environ.Env()

DATA_DIR = startup.data_folder()
ALLOWED_HOSTS = ["localhost", "127.0.0.1", "[::1]", *env.list("PFT_ALLOWED_HOSTS", default=[])]
# Live frames pass from a station's socket to a page's inside the one web process.
CHANNEL_LAYERS = {"default": {"BACKEND": "channels.layers.InMemoryChannelLayer"}}

DATABASES = {
    "default": {
        "ENGINE": "django.db.backends.sqlite3",
        "NAME": DATA_DIR / "clinic.sqlite3",
        # Without IMMEDIATE, a second writer fails at once instead of waiting its turn.
        "OPTIONS": {"transaction_mode": "IMMEDIATE", "timeout": 30, "init_command": "PRAGMA journal_mode=WAL"},
    }
}

MEDIA_ROOT = DATA_DIR / "files"
FILE_UPLOAD_PERMISSIONS = 0o600
FILE_UPLOAD_TEMP_DIR = DATA_DIR / "incoming"  # on the same disk, so that storing an upload is a rename
FILE_UPLOAD_TEMP_DIR.mkdir(exist_ok=True)

CELERY_BROKER_URL = f"sqla+sqlite:///{DATA_DIR / 'broker.sqlite3'}"
warnings.filterwarnings("ignore", "You're running the worker with superuser")  # its remedy, --uid, is not ours
CELERY_TASK_IGNORE_RESULT = True
CELERY_WORKER_ENABLE_REMOTE_CONTROL = False
CELERY_WORKER_HIJACK_ROOT_LOGGER = False

LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"plain": {"format": "{asctime} {levelname} {name}: {message}", "style": "{"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "plain"}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    "loggers": {"django.request": {"level": "ERROR"}},
}
