"""What only draws can answer: a posterior's, or the prior's."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from bayescure._public import public
from bayescure.errors import ModelError
from bayescure.results.batches.batch import HasBatch
from bayescure.results.terms_by_name import one_coefficient

if TYPE_CHECKING:
    import xarray as xr


@public
class Draws(HasBatch):
    def coefficient_draws(self) -> xr.DataArray:
        """The draws behind `summary`, along a dimension of names such as "incidence:age".

        Under competing risks the cause comes first, as in "loss:incidence:age".
        """
        index, values = self._batch.coefficients()
        return self._batch.as_draws(
            values, {"coefficient": list(map(":".join, index))}, "Coefficients"
        )

    @overload
    def probability(
        self,
        quantity: str,
        *,
        above: float | None = ...,
        below: float | None = ...,
        exponentiate: bool = ...,
    ) -> float: ...
    @overload
    def probability(
        self,
        quantity: xr.DataArray,
        *,
        above: float | None = ...,
        below: float | None = ...,
        exponentiate: bool = ...,
    ) -> float | xr.DataArray: ...
    def probability(
        self,
        quantity: Any,
        *,
        above: float | None = None,
        below: float | None = None,
        exponentiate: bool = False,
    ) -> Any:
        """The probability that a quantity passes a threshold, or lies between two.

        Parameters
        ----------
        quantity
            A coefficient's name, such as ``"incidence:exposed"``, or the draws that an estimand
            gives with ``draws=True``.
        above, below
            The thresholds.
        exponentiate
            Whether the thresholds are odds or hazard ratios.

        Returns
        -------
        float, or an array of them if the draws are of several quantities.
        """
        if isinstance(quantity, str):
            named = self.coefficient_draws()
            quantity = named.sel(coefficient=one_coefficient(self._batch, quantity).name)
        limits = [limit for limit in (above, below) if limit is not None]
        if not limits or not all(isinstance(limit, Real) for limit in limits):
            raise ModelError("Give a threshold as a number: above=, below= or both.")
        if "draw" not in getattr(quantity, "dims", ()):
            raise ModelError("quantity must be a coefficient's name, or an estimand's draws=True.")
        values = np.exp(quantity) if exponentiate else quantity
        inside: Any = (above is None or values > above) & (below is None or values < below)
        share = inside.mean(("chain", "draw"))
        return share if share.ndim else float(share)
