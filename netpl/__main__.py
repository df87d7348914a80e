"""`python -m netpl` runs the command line."""

from netpl._cli import main

if __name__ == "__main__":
    main(prog_name="netpl")
