"""Standard errors, intervals and Wald tests of one fit."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults
from statsmodels.tools.sm_exceptions import HessianInversionWarning

from mdlmodels._arguments import check_level
from mdlmodels._errors import DataError, NotApplicableError, listing, unknown, warn
from mdlmodels._types import Hypothesis
from mdlmodels.estimation._intervals import profile_intervals
from mdlmodels.numerics._arrays import Array
from mdlmodels.results._measures import Measures, record_of


class WaldInference(Measures):
    params: pd.Series
    use_t: bool
    df_resid_inference: int

    @cached_property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates."""
        fit = record_of(self)
        for word, sentence in fit.missing_errors().items():
            if word != "separated":  # the fit has warned of that
                warn(sentence, HessianInversionWarning)
        return pd.DataFrame(fit.covariance, self.params.index, self.params.index)

    @property
    def _plain(self) -> LikelihoodModelResults:
        """Array results with zeros for unknown covariances, which would spoil every product."""
        matrix = np.nan_to_num(self.normalized_cov_params.to_numpy())
        plain = LikelihoodModelResults(self.model, self.params.to_numpy(), matrix, use_t=self.use_t)
        plain.df_resid = self.df_resid_inference
        return plain

    @property
    def bse(self) -> pd.Series:
        """Standard errors."""
        variances = pd.Series(np.diag(self.normalized_cov_params), self.params.index)
        return variances.where(variances >= 0) ** 0.5  # two-way clusters can give negative ones

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against zero. `t_test` takes other values."""
        return pd.Series(2 * self._reference.sf(self.tvalues.abs()), self.params.index)

    @property
    def _reference(self) -> Any:
        return stats.t(self.df_resid_inference) if self.use_t else stats.norm

    def _critical(self, alpha: float) -> float:
        return float(self._reference.ppf(1 - check_level(alpha) / 2))

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: ArrayLike | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> pd.DataFrame | Array:
        """The covariance of the estimates, or of linear combinations of them.

        Parameters
        ----------
        r_matrix : array_like, optional
            A row for each linear combination.
        column : array_like, optional
            The positions or names of the parameters to keep.
        scale : float, optional
            A factor on the covariance.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        other : array_like, optional
            A second matrix of combinations, for their covariance with the first.
        """
        if column is not None and not (r_matrix is None and other is None):
            raise DataError("Give either column, or r_matrix and other.")
        if any(m is not None and np.shape(m)[-1:] != self.params.shape for m in (r_matrix, other)):
            raise DataError(f"A matrix needs a column for each of {listing(self.params.index)}.")
        if r_matrix is not None:
            for matrix in (r_matrix, other) if cov_p is None else ():
                self._require_errors(np.atleast_2d(0 if matrix is None else matrix))
            return self._plain.cov_params(r_matrix, column, scale, cov_p, other)
        matrix = self.normalized_cov_params.to_numpy() * (scale or 1) if cov_p is None else cov_p
        if column is not None:
            column = self._positions(column) if np.ndim(column) else self._positions(column)[0]
            return self._plain.cov_params(column=column, cov_p=np.asarray(matrix), other=other)
        return pd.DataFrame(matrix, self.params.index, self.params.index)

    def conf_int(
        self, alpha: float = 0.05, method: str = "wald", cols: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Confidence intervals, in columns 0 and 1.

        ``method="profile"`` inverts the likelihood-ratio test. Such intervals respect the
        bounds and exist for estimates on them, but assume that the model is right.

        Parameters
        ----------
        alpha : float
            The intervals cover with probability 1 - alpha.
        method : {"wald", "profile"}
            Intervals from the standard errors, or from the likelihood ratio.
        cols : array_like, optional
            The positions or names of the parameters to keep.

        Returns
        -------
        DataFrame
            A row for each parameter.
        """
        check_level(alpha)
        if not isinstance(method, str):  # statsmodels 0.14 has `cols` in this place
            method, cols = "wald", method
        if cols is not None:
            return self.conf_int(alpha, method).iloc[self._positions(cols)]
        if method == "profile":
            return profile_intervals(record_of(self), alpha)
        if method != "wald":
            raise unknown("method of conf_int:", method, ("wald", "profile"))
        margin = self._critical(alpha) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def _positions(self, wanted: Any) -> Array:
        """Of parameters that are given by position or by name."""
        places = pd.Series(range(len(self.params)), self.params.index)
        keys = np.ravel(wanted)
        try:
            return np.asarray(places.loc[keys] if keys.dtype.kind in "UO" else places.iloc[keys])
        except (KeyError, IndexError):
            raise unknown("parameter or position", wanted, places.index) from None

    def _constraint(self, r_matrix: Any, has_covariance: bool) -> tuple[Array, Array]:
        if not len(self.params):
            raise NotApplicableError("The model has no free parameters to test.")
        if isinstance(r_matrix, pd.Series | pd.DataFrame):
            labelled = pd.DataFrame([r_matrix]) if r_matrix.ndim == 1 else r_matrix
            if set(labelled.columns) == set(self.params.index):
                r_matrix = labelled[self.params.index].to_numpy()
        try:
            constraint = patsy.DesignInfo(list(self.params.index)).linear_constraint(r_matrix)
        except (patsy.PatsyError, ValueError) as error:
            raise DataError(
                f"The hypothesis cannot be read ({str(error).splitlines()[0]}). The free "
                f"parameters are {listing(self.params.index)}."
            ) from None
        if not has_covariance:
            self._require_errors(constraint.coefs)
        return constraint.coefs, constraint.constants

    def _require_errors(self, coefficients: Array) -> None:
        lacking = self.params.index[coefficients.any(axis=0) & self.bse.isna().to_numpy()]
        if len(lacking):
            why = "lies on a bound" if lacking[0] in self._record.ends else "has no standard error"
            raise NotApplicableError(
                f"{lacking[0]} {why}, so Wald statistics do not apply to it. Use "
                'conf_int(method="profile"), or compare with a model that fixes it.'
            )

    def t_test(
        self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear hypotheses such as ``"alpha = 1"`` one by one.

        Parameters
        ----------
        r_matrix : str or array_like
            The hypotheses in words, or as a matrix with a column for each parameter.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        use_t : bool, optional
            Whether to use Student's t. By default, as in the fit.

        Returns
        -------
        ContrastResults
            statsmodels' results of a test.
        """
        return self._plain.t_test(self._constraint(r_matrix, cov_p is not None), cov_p, use_t)

    def wald_test(
        self,
        r_matrix: Hypothesis,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses such as ``"alpha = 1, gamma = 1"`` jointly.

        Parameters
        ----------
        r_matrix : str or array_like
            The hypotheses in words, or as a matrix with a column for each parameter.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        invcov : array_like, optional
            The inverse covariance of the hypotheses, if you have it.
        use_f : bool, optional
            Whether to use the F distribution in place of chi-squared.
        df_constraints : int, optional
            The degrees of freedom, if they are not the number of hypotheses.
        scalar : bool
            Whether the statistic is a plain number.

        Returns
        -------
        ContrastResults
            statsmodels' results of a test.
        """
        constraint = self._constraint(r_matrix, cov_p is not None or invcov is not None)
        return self._plain.wald_test(
            constraint, cov_p, invcov, use_f, df_constraints, scalar=scalar is None or bool(scalar)
        )
