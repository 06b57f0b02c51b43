"""`python -m stancp` is the `stancp` command."""

import sys

from .cli import main

sys.exit(main())
