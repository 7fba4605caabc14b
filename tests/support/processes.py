"""Running code in a fresh interpreter."""

import subprocess
import sys
import textwrap


def start_python(code, *args, **options):
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, args)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, **pipes, **options)


def finish(process, timeout=400):
    try:
        output, errors = process.communicate(timeout=timeout)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return output


def run_python(code, *args, timeout=400, **options):
    return finish(start_python(code, *args, **options), timeout)
