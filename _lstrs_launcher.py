"""The `lstrs` program. It stands outside the package, to catch Ctrl-C while that is imported."""

import sys


def main() -> int:
    try:
        from lstrs._cli import main as run
    except KeyboardInterrupt:
        print("lstrs: interrupted", file=sys.stderr)
        return 130
    return run()
