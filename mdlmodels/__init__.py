"""Compare economic theories by Minimum Description Length, on top of statsmodels."""

import importlib as _importlib
import sys as _sys
import typing as _typing
import warnings as _warnings

__version__ = "0.1.0"

if _typing.TYPE_CHECKING:
    from mdlmodels._api import *  # noqa: F403
else:

    def _imported(name: str) -> _typing.Any:
        """statsmodels adds filters as it is imported, which would overrule the user's own."""
        is_first, filters = name not in _sys.modules, _warnings.filters[:]
        module = _importlib.import_module(name)
        if is_first:
            _warnings.filters[:] = filters
        return module

    # Importing statsmodels takes a second, which `mdlmodels --help` should not.
    def __getattr__(name: str) -> _typing.Any:
        if name == "datasets":
            return _imported("mdlmodels.datasets")
        if name == "__all__" or not name.startswith("_"):
            api = _imported("mdlmodels._api")
            globals().update({key: getattr(api, key) for key in ("__all__", *api.__all__)})
        if name not in globals():
            raise AttributeError(f"module 'mdlmodels' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
