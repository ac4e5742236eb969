#!/usr/bin/env python3
"""Django's administrative commands, on the clinic in PFT_DATA_DIR."""

import sys

from pft.startup import manage

if __name__ == "__main__":
    manage(sys.argv)
