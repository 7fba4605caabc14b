"""`python -m diagon_jax` is the `diagon` command."""

from diagon_jax.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
