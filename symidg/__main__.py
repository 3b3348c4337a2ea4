"""``python -m symidg``."""

from symidg.present.cli import main

main()
