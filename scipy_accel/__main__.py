"""Run a program with L-BFGS-B replaced: `python -m scipy_accel --help`."""

import sys

from ._replace.command import main

if __name__ == "__main__":
    sys.exit(main())
