"""`python -m cellweave_service` is the `cellweave` command."""

from cellweave_service.cli import main

if __name__ == "__main__":
    main()
