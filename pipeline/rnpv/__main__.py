"""`python -m rnpv`, the same as `rnpv`."""

from rnpv.cli import main

main()
