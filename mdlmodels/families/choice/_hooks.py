"""The hooks with which a subclass gives the probabilities of its alternatives."""

import numpy as np

from mdlmodels._errors import MDLError, listing
from mdlmodels.families._hooks import Hook, as_stack, result_shape
from mdlmodels.families._likelihood import Prediction
from mdlmodels.numerics._arrays import Array, Columns, Values

_HOOKS = ("utilities", "probabilities", "log_probabilities")


def choice_hook_name(cls: type) -> str:
    """The hook of the most derived class that has one."""
    for base in cls.__mro__:
        if len(names := [name for name in _HOOKS if name in vars(base)]) > 1:
            raise MDLError(f"{base.__name__} defines {' and '.join(names)}. Keep one of them.")
        if names:
            return names[0]
    return "utilities"


def probability_formula(hook: Hook, count: int, *, is_log: bool, normalized: bool) -> Prediction:
    """Log probabilities from a subclass's hook, which is checked at every call."""

    def formula(values: Values, columns: Columns) -> Array:
        given = as_stack(hook(values, columns), count, result_shape(values, columns), hook.name)
        shares = np.exp(given) if is_log else given
        totals = shares.sum(axis=1)
        logs = given if is_log else np.log(np.maximum(given, 0))
        excess = np.abs(totals - 1).max(initial=0) if normalized else shares.max(initial=0) - 1
        if shares.min(initial=0) >= -1e-9 and excess <= 1e-6:
            return logs
        faults = {"is negative": (shares < -1e-9).any(axis=1)}
        if normalized:
            faults["distribution does not sum to 1"] = (np.abs(totals - 1) > 1e-6) & (totals > 0)
        else:
            faults["exceeds 1"] = (shares > 1 + 1e-6).any(axis=1)
        # Overflow at extreme values is no fault of the theory's, and the survey keeps clear of it.
        named = {name: v for name, v in values.items() if name in hook.arguments}
        is_moderate = np.all([(np.abs(v) < 1e4) for v in named.values()], axis=0)
        for fault, where in faults.items():
            if (where & is_moderate).any():
                row = int(np.argwhere(where & is_moderate)[0, 0])
                place = listing(f"{name} = {value[row, 0]:.4g}" for name, value in named.items())
                remedy = " A ProfileModel may declare normalized = False." * ("sum" in fault)
                raise MDLError(
                    f"{hook.name} is invalid{' at ' + place if place else ''}: a probability "
                    f"{fault}. Correct the formula or the parameters' ranges.{remedy}"
                )
        is_undefined = np.any([*faults.values(), (totals == 0) & normalized], axis=0)
        return np.where(is_undefined[:, None], np.nan, logs)

    return formula
