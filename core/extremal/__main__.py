"""`python -m extremal` is the `extremal` command."""

from extremal.cli import main

raise SystemExit(main())
