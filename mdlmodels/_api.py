"""The public names. The package imports them on first use."""

from mdlmodels import datasets
from mdlmodels._errors import (
    ApproximationWarning,
    ComplexityError,
    DataError,
    DataWarning,
    MDLError,
    NotApplicableError,
)
from mdlmodels.complexity._complexity import Complexity
from mdlmodels.data._lotteries import Lottery
from mdlmodels.io._reading import read_data
from mdlmodels.measures._eligible import DecreasingWeights, OutcomeRange, StochasticDominance
from mdlmodels.measures._estimate import Estimate
from mdlmodels.measures._flexibility import (
    likelihood_flexibility,
    restricted_comp,
    restricted_description_length,
)
from mdlmodels.measures._fudenberg import (
    Frontier,
    frontier,
    predictive_completeness,
    restrictiveness,
)
from mdlmodels.measures._selten import unimprovable_theory
from mdlmodels.models._choice import ChoiceModel, ChoiceSetModel
from mdlmodels.models._distribution import DistributionModel
from mdlmodels.models._mixture import Mixture
from mdlmodels.models._model import MDLModel
from mdlmodels.models._normal import NormalModel
from mdlmodels.models._profile import AreaTheory, FiniteModel, ProfileModel
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.report._summary import Summary
from mdlmodels.results._bootstrap import Bootstrap
from mdlmodels.results._groups import GroupResults
from mdlmodels.results._mixture import MixtureResults
from mdlmodels.results._profile import AreaResults, FiniteResults, ProfileResults
from mdlmodels.results._results import MDLResults
from mdlmodels.selection._classify import Classification, classify
from mdlmodels.selection._compare import compare
from mdlmodels.selection._comparison import Comparison
from mdlmodels.selection._design_check import DesignCheck, check_design
from mdlmodels.selection._heterogeneity import Heterogeneity, heterogeneity
from mdlmodels.selection._recovery import Recovery, RecoverySweep, recovery, recovery_sweep
from mdlmodels.selection._sensitivity import Sensitivity, sensitivity
from mdlmodels.selection._tests import ModelTest, lr_test, vuong_test
from mdlmodels.selection._win_rates import WinRates
from mdlmodels.storage._saveable import load
from mdlmodels.theories._candidates import candidates
from mdlmodels.theories._choices import IntertemporalChoice
from mdlmodels.theories._conditional_logit import ConditionalLogit
from mdlmodels.theories._discounting import (
    ConstantSensitivity,
    Exponential,
    Hyperbolic,
    Mazur,
    QuasiHyperbolic,
)
from mdlmodels.theories._from_statsmodels import from_statsmodels
from mdlmodels.theories._lottery_choice import LotteryChoice
from mdlmodels.theories._rational import RationalChoice
from mdlmodels.theories._risk import DualTheory, ExpectedUtility, ExpectedValue, ProspectTheory
from mdlmodels.theories._social import (
    Altruism,
    ConditionalWelfare,
    HomoMoralis,
    HomoOeconomicus,
    InequityAversion,
    SocialPreferences,
)

__all__ = [
    "Altruism", "ApproximationWarning", "AreaResults", "AreaTheory", "Bootstrap", "ChoiceModel",
    "Classification", "Comparison", "Complexity", "ComplexityError", "ConditionalWelfare",
    "ConstantSensitivity", "DataError", "DataWarning", "DecreasingWeights", "DesignCheck",
    "DistributionModel", "DualTheory", "Estimate", "ExpectedUtility", "ExpectedValue",
    "Exponential", "FiniteModel", "FiniteResults", "Frontier", "GroupResults", "HomoMoralis",
    "HomoOeconomicus", "Hyperbolic", "InequityAversion", "IntertemporalChoice", "LotteryChoice",
    "MDLError", "MDLModel", "MDLResults", "Mazur", "NormalModel", "NotApplicableError",
    "OutcomeRange", "Parameter", "ProfileModel", "ProfileResults", "ProspectTheory",
    "QuasiHyperbolic", "RationalChoice", "Recovery", "RecoverySweep", "Sensitivity",
    "SocialPreferences", "StochasticDominance", "Summary", "WinRates", "candidates", "check_design",
    "classify", "compare", "datasets", "from_statsmodels", "frontier", "likelihood_flexibility",
    "load", "predictive_completeness", "recovery", "recovery_sweep", "restricted_comp",
    "restricted_description_length", "restrictiveness", "sensitivity", "unimprovable_theory",
    "ChoiceSetModel", "ConditionalLogit", "Lottery", "Mixture", "MixtureResults", "Heterogeneity",
    "heterogeneity", "ModelTest", "lr_test", "vuong_test", "read_data",
]  # fmt: skip
