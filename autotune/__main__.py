"""`python -m autotune`, for a scheduler that has no PATH."""

import sys

from autotune.cli import main

if __name__ == "__main__":
    sys.exit(main())
