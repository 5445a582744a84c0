"""``python -m xsop`` is the ``xsop`` command."""

import sys

from xsop.cli import main

if __name__ == "__main__":
    sys.exit(main())
