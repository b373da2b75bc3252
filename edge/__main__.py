"""`python -m edge` is `ecg-edge`."""

from edge.cli.main import main

main()
