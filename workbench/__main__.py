"""The entry point of the `workbench` command."""

import sys


def run() -> int:
    """The imports take a second, in which Ctrl-C should print no trace either."""
    try:
        from workbench.cli import main
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 1
    return main()


if __name__ == "__main__":
    sys.exit(run())
