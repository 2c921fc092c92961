"""Run the command as ``python -m skaep``."""

from .cli import main

if __name__ == "__main__":
    main(prog_name="skaep")
