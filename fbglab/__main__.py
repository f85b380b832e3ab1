"""`python -m fbglab`."""

from fbglab.cli.main import main

if __name__ == "__main__":
    main()
