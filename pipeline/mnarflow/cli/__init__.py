"""The `mnarflow` command."""

from mnarflow.cli.arguments import main

__all__ = ["main"]
