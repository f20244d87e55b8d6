"""``python -m mstpp``."""

from mstpp.cli import main

if __name__ == "__main__":
    main()
