"""The `gaussgraph` command, and what `gaussgraph-nrg` shares with it."""

from .commands import main

__all__ = ["main"]
