"""The paper's simulation studies, as rivals and true parameters."""

from typing import Any

from mdlmodels.datasets._designs import delay_design, lottery_design
from mdlmodels.theories._discounting import ConstantSensitivity, Hyperbolic
from mdlmodels.theories._risk import DualTheory, ExpectedUtility


def recovery_studies() -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
    """The ``(models, truth)`` of each of the paper's recovery studies, for `recovery`.

    Returns
    -------
    dict
        The pairs, by the name of the study.

    Examples
    --------
    >>> models, truth = mdl.datasets.recovery_studies()["narrow payoffs"]
    >>> list(models)
    ['alpha', 'gamma']
    """
    curvature, level, balanced = (0.2, 0.8), (0.5, 1.5), lottery_design()
    studies: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "EU against DT": (
            {
                "EU": ExpectedUtility(None, balanced, sigma=0.1),
                "DT": DualTheory(None, balanced, sigma=0.1),
            },
            {
                "EU": {"alpha": curvature, "omega": level},
                "DT": {"gamma": curvature, "delta": level},
            },
        )
    }
    for name in ("balanced", "narrow payoffs", "narrow probabilities"):
        design = lottery_design(name)
        models = {
            "alpha": ExpectedUtility(None, design, sigma=0.1, fixed={"omega": 0}),
            "gamma": DualTheory(None, design, sigma=0.1, fixed={"delta": 1}),
        }
        studies[name] = (models, {parameter: {parameter: curvature} for parameter in models})
    studies["ten delays"] = (
        {
            cls.__name__: cls(None, delay_design(), sigma=0.05)
            for cls in (Hyperbolic, ConstantSensitivity)
        },
        {
            "Hyperbolic": {"alpha": 0.219, "gamma": 0.2},
            "ConstantSensitivity": {"a": 0.114, "b": 1.4},
        },
    )
    return studies
