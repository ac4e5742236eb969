"""The real settings, on a throwaway data folder. With PFT_TEST_POSTGRES=1, on a throwaway PostgreSQL too."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

from pft.startup import keep_apart

keep_apart(Path(tempfile.mkdtemp(prefix="pft-tests-")))
atexit.register(shutil.rmtree, os.environ["PFT_DATA_DIR"], ignore_errors=True)
if os.environ.get("PFT_TEST_POSTGRES"):
    from tests.services import Postgres

    atexit.register((_postgres := Postgres().__enter__()).__exit__)
    os.environ["DATABASE_URL"] = _postgres.url()

from pft.settings import *  # noqa: E402, F403

if not os.environ.pop("DATABASE_URL", None):  # servers that a test starts have databases of their own
    # On disk, as in a clinic, so that the worker's heartbeat thread shares it.
    DATABASES["default"]["TEST"] = {"NAME": DATA_DIR / "test.sqlite3"}  # noqa: F405
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
