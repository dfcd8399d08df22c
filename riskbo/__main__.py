"""`python -m riskbo` is the `riskbo` command."""

from riskbo._cli import main

if __name__ == "__main__":
    main(prog_name="riskbo")
