"""The command line: its arguments, and a module for each kind of command."""

from glpatch.cli.arguments import main

__all__ = ["main"]
