"""Saving and loading, as users call them."""

from typing import Any

from mdlmodels._errors import DataWarning, silenced, warn
from mdlmodels._types import File
from mdlmodels.storage._archive import pack, unpack
from mdlmodels.storage._files import write_atomically


def load(fname: File) -> Any:
    """Read a model, results, a comparison or a classification that ``save`` wrote.

    A file can run code, as a pickle can. Load only files from people whom you trust.

    Parameters
    ----------
    fname : path or binary file
        The file.

    Returns
    -------
    object
        Whatever was saved.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> model = mdl.Hyperbolic.from_formula("weight ~ delay", data)
    >>> path = pathlib.Path(tempfile.mkdtemp(), "fit.mdl")
    >>> model.fit().save(path)
    >>> round(mdl.load(path).llf, 2)
    53.85
    """
    with silenced(DataWarning):  # its author has seen them
        return unpack(fname)


class Saveable:
    """A subclass writes `_recipe` and `_restore`."""

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Write this object to a file that `mdlmodels.load` reads.

        It holds the columns that the model used and no others, whatever `remove_data` says.

        Parameters
        ----------
        fname : path or binary file
            The file.
        remove_data : bool
            Accepted for statsmodels' sake. It only warns that the data stay.
        """
        if remove_data:
            warn(
                "remove_data=True removes nothing: the file holds the outcomes and columns that "
                "were used, since loading rebuilds the model from them. To share results without "
                "the data, export their table, as with as_csv().",
                DataWarning,
            )
        if hasattr(fname, "write"):
            fname.write(pack(self))
        else:
            write_atomically(fname, pack(self))

    @classmethod
    def load(cls, fname: File) -> Any:
        """The same as `mdlmodels.load`.

        Parameters
        ----------
        fname : path or binary file
            The file.

        Returns
        -------
        object
            Whatever was saved.
        """
        return load(fname)
