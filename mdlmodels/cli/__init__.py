"""The command line: compare and replicate."""

from mdlmodels.cli._main import main

__all__ = ["main"]
