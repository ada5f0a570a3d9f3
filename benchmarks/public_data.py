"""The public data, in the folder that EPIMEDIA_TEST_DATA names."""

import os
import sys
from pathlib import Path


def data_file(name):
    if not (folder := os.environ.get("EPIMEDIA_TEST_DATA")):
        sys.exit("Skipped: EPIMEDIA_TEST_DATA is not set.")
    return Path(folder, "data", name)
