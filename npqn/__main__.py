"""`python -m npqn` is the `npqn` command."""

import sys

from npqn._cli import main

if __name__ == "__main__":
    sys.exit(main())
