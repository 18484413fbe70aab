"""`python -m gridloop.cli`."""

from gridloop.cli.main import main

if __name__ == "__main__":
    main()
