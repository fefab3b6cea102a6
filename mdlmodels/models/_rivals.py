"""What the functions that take models accept."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from statsmodels.base.model import LikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper

from mdlmodels.models._model import MDLModel
from mdlmodels.results._measures import Measures

ModelOrResults: TypeAlias = MDLModel | Measures | LikelihoodModelResults | ResultsWrapper
Models = Mapping[Any, ModelOrResults] | Iterable[ModelOrResults]
