"""``python -m imgrecon``."""

import sys

from imgrecon.cli import main

if __name__ == "__main__":
    sys.exit(main())
