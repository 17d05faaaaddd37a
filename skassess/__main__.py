"""``python -m skassess``."""

from skassess._cli._main import main

if __name__ == "__main__":
    main(prog_name="skassess")
