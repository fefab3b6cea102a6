"""Small synthetic panels, drawn with numpy alone so that they never depend on the library.

Every panel has these columns, beside its outcomes:

subject        who answered
wave, session  two and three clusters of subjects
unit           the observation: a row, or the rows of a choice set
x, d           a column with units, and a dummy; both vary within each subject
w              the square of x on the scale of x, for a rival that is not nested
count, copy    how often the observation occurs, and which occurrence this is
"""

import numpy as np
import pandas as pd


def questions(subjects):
    """Eight questions for each subject. Those in the second wave see larger values of x."""
    index = pd.MultiIndex.from_product(
        [range(subjects), [0.5, 1.5, 2.5, 3.5], [0, 1]], names=["subject", "x", "d"]
    )
    rows = index.to_frame(index=False)
    return rows.assign(
        x=rows.x + rows.subject % 2,
        wave=rows.subject % 2,
        session=rows.subject % 3,
        unit=rows.index,
        count=1 + (rows.index % 8 % 3 == 0),
    )


def shelves(subjects):
    """Each question as a choice set of two or three rows, the first of which is branded."""
    rows = questions(subjects).merge(pd.DataFrame({"slot": range(3)}), how="cross")
    rows = rows[(rows.slot < 2) | (rows.x > 1)].reset_index(drop=True)
    return rows.assign(x=rows.x * (1 + rows.slot) / 2, branded=1 * (rows.slot == 0))


def panel(answers, design=questions, subjects=6):
    """`answers(rows, rng)` gives the outcome y, or a dict of outcomes. Some answers occur twice."""
    rows = design(subjects)
    outcomes = answers(rows, np.random.default_rng(1))
    rows = rows.assign(**(outcomes if isinstance(outcomes, dict) else {"y": outcomes}))
    copies = [
        rows[rows["count"] > copy].assign(copy=copy, unit=lambda r, copy=copy: 2 * r.unit + copy)
        for copy in (0, 1)
    ]
    rows = pd.concat(copies).sort_values("unit", kind="stable", ignore_index=True)
    return rows.assign(w=rows.x**2 / 3)


def stacked(parts):
    """The parts as one panel, with subjects and units of their own in each."""
    apart = [
        part.assign(subject=part.subject + 1000 * place, unit=part.unit + 1000 * place)
        for place, part in enumerate(parts)
    ]
    return pd.concat(apart, ignore_index=True)


def brackets(latent, cuts):
    ends = np.r_[-np.inf, cuts, np.inf]
    place = np.searchsorted(cuts, latent)
    return {"low": ends[place], "high": ends[place + 1]}


def logit_choice(utilities, rng):
    table = np.column_stack(np.broadcast_arrays(*utilities))
    return (table + rng.gumbel(size=table.shape)).argmax(axis=1)


def chosen_rows(utility, rows, rng):
    noisy = utility + rng.gumbel(size=len(rows))
    return 1 * (noisy == noisy.groupby(rows.unit).transform("max"))
