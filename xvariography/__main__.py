"""``python -m xvariography`` is the command ``xvariography``."""

from xvariography.cli import main

if __name__ == "__main__":
    main(prog_name="xvariography")
