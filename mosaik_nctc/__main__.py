"""`python -m mosaik_nctc` is the same as `mosaik-nctc`."""

from mosaik_nctc.cli import main

main()
