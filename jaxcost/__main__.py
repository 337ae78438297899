"""`python -m jaxcost` is the command line."""

from jaxcost.cli import main

if __name__ == "__main__":
    main(prog_name="jaxcost")
