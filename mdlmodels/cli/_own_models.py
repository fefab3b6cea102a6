"""--model FILE:CLASS"""

import runpy
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from traceback import extract_tb
from typing import Any

from mdlmodels._errors import MDLError, unknown
from mdlmodels.models._model import MDLModel
from mdlmodels.models._normal import NormalModel
from mdlmodels.storage._names import public_objects
from mdlmodels.theories._choices import IntertemporalChoice


def own_class(given: str) -> type[MDLModel]:
    file, _, name = given.rpartition(":")
    if isinstance(cls := public_objects().get(given), type) and issubclass(cls, MDLModel):
        return cls
    if not file or not name.isidentifier():
        raise MDLError(f"--model takes a file and a class, as in theory.py:Power, not {given!r}.")
    # As for a script, modules beside the file can be imported.
    sys.path.append(str(Path(file).resolve(strict=True).parent))
    with errors_in([given]):
        found = runpy.run_path(file, run_name="own_theory")
    theories = {n: c for n, c in found.items() if isinstance(c, type) and issubclass(c, MDLModel)}
    if name not in theories:
        raise unknown(f"model class in {file}:", name, theories)
    return theories[name]


def own_model(
    cls: type[MDLModel], family: str | None, formula: str, data: Any, options: dict[str, Any]
) -> MDLModel:
    """Among choices over time, a discount function stands for the choice model that uses it."""
    if family == "intertemporal-choice" and issubclass(cls, NormalModel):
        return IntertemporalChoice.from_formula(formula, data, discount=cls, **options)
    if family == "risk" and "endowment" not in (cls.design or ()):
        options = options | {"_carried": ("endowment",)}
    return cls.from_formula(formula, data, **options)


@contextmanager
def errors_in(given: list[str]) -> Iterator[None]:
    """A fault in the user's own code becomes one line that says where it is."""
    files = {one.rpartition(":")[0] for one in given}
    try:
        yield
    except (MDLError, MemoryError):
        raise
    except Exception as error:
        frames = [(f.filename, f.lineno) for f in extract_tb(error.__traceback__)]
        frames += [(error.filename or "", error.lineno)] if isinstance(error, SyntaxError) else []
        if not (places := [place for place in frames if place[0] in files]):
            raise
        file, line = places[-1]
        raise MDLError(f"{file}, line {line}: {type(error).__name__}: {error}") from None
