"""The `diagon` command."""

import os
import sys
import warnings
from collections.abc import Sequence

from diagon_jax.cli.arguments import parser
from diagon_jax.tracing.runtime import double_precision


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0, or 1 after an error. A wrong use of the options exits with 2."""
    options = parser().parse_args(argv)
    try:
        with double_precision(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"diagon: warning: {message}", file=sys.stderr
            )
            options.run(options)
        sys.stdout.flush()
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, RuntimeError) as error:
        named = isinstance(error, OSError) and error.filename
        message = f"{error.filename}: {error.strerror}." if named else error  # type: ignore[union-attr]
        print(f"diagon: error: {message}", file=sys.stderr)
        return 1
    return 0
