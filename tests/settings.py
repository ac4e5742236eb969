"""The real settings, on a throwaway data folder."""

import atexit
import os
import shutil
import tempfile

os.environ["PFT_DATA_DIR"] = tempfile.mkdtemp(prefix="pft-tests-")
atexit.register(shutil.rmtree, os.environ["PFT_DATA_DIR"], ignore_errors=True)

from pft.settings import *  # noqa: E402, F403

# On disk, as in a clinic, so that the worker's heartbeat thread shares it.
DATABASES["default"]["TEST"] = {"NAME": DATA_DIR / "test.sqlite3"}  # noqa: F405
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
