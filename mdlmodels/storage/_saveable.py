"""Saving and loading, as users call them."""

import warnings
from typing import Any

from mdlmodels._errors import DataWarning
from mdlmodels.storage._archive import pack, unpack
from mdlmodels.storage._files import write_atomically


def load(fname: Any) -> Any:
    """Read a model, results, a comparison or a classification that ``save`` wrote.

    A file can run code, as a pickle can. Load only files from people whom you trust.

    Parameters
    ----------
    fname : path or binary file
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # its author has seen them
        return unpack(fname)


class Saveable:
    """A subclass writes `_recipe` and `_restore`."""

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write this object to a file that `mdlmodels.load` reads.

        It holds the columns that the model used and no others, whatever `remove_data` says.
        """
        if hasattr(fname, "write"):
            fname.write(pack(self))
        else:
            write_atomically(fname, pack(self))

    @classmethod
    def load(cls, fname: Any) -> Any:
        """The same as `mdlmodels.load`."""
        return load(fname)
