"""`python -m jbspec`."""

from jbspec.cli.main import main

if __name__ == "__main__":
    main()
