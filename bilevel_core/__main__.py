"""`python -m bilevel_core` is the `bilevel` command."""

import sys

from bilevel_core.cli import main

if __name__ == "__main__":
    sys.exit(main())
