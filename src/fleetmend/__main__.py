"""``python -m fleetmend``."""

from fleetmend.cli import main

if __name__ == "__main__":
    main()
