"""The ways to fit, which a single model and competing risks have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypedDict, TypeVar

from bayescure._choices import (
    Algorithm,
    BackendName,
    Sampler,
    Variance,
)
from bayescure._help import with_arguments_of
from bayescure._public import public
from bayescure.core.baselines.steps import Steps
from bayescure.core.problem import Problem
from bayescure.errors import ModelError
from bayescure.frequentist.bootstrap import Resampling
from bayescure.frequentist.estimate import Estimation

_Sampled = TypeVar("_Sampled")
_Maximised = TypeVar("_Maximised")


class SamplingOptions(TypedDict):
    draws: int | None
    tune: int | None
    chains: int
    seed: int | None
    method: str
    progress: bool
    target_accept: float | None
    cores: int | None
    backend: str


class Maximum(NamedTuple):
    """Which maximum of the likelihood is wanted, and with which variance."""

    is_nonparametric: bool
    algorithm: str
    variance: str | None
    resampling: Resampling

    def of(self, problem: Problem) -> Estimation:
        if problem.shrunk:
            raise ModelError(
                "Maximum likelihood would ignore the horseshoe, and shrink nothing. Use fit()."
            )
        if self.is_nonparametric and not isinstance(problem.specification.baseline, Steps):
            problem = problem.with_baseline(Steps(), None)
        return Estimation(problem, self.algorithm, self.variance, self.resampling)


@public
class Fitting(ABC, Generic[_Sampled, _Maximised]):
    @abstractmethod
    def _sample(self, options: SamplingOptions) -> _Sampled: ...

    @abstractmethod
    def _maximise(self, wanted: Maximum) -> _Maximised: ...

    @abstractmethod
    def _mode(self) -> _Maximised: ...

    def fit(
        self,
        *,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        seed: int | None = None,
        method: Sampler = "nuts",
        progress: bool = True,
        target_accept: float | None = None,
        cores: int | None = None,
        backend: BackendName = "auto",
    ) -> _Sampled:
        """Draw from the posterior.

        Parameters
        ----------
        draws, tune, chains
            The draws kept from each chain, the warm-up draws before them, and the chains. By
            default there are 1,000 draws, and NUTS is run again for 3,000 if the R-hat or the
            effective sample size is poor. Warm-up takes 500 draws, or 150 if there are enough
            events for the sampler to start from the curvature at the mode.
        seed
            The same seed gives the same draws on one machine, whatever ``cores`` is. If none is
            given one is chosen, and kept in the result's ``settings``.
        method
            ``"nuts"``, or ``"laplace"`` for large cohorts: a normal approximation corrected by
            importance sampling, which warns when it cannot be trusted.
        progress
            Show progress on standard error.
        target_accept
            NUTS's target acceptance rate. By default it starts at 0.95, or 0.88 from the
            mode, and the run is repeated at 0.99 and then 0.999 for as long as a draw diverges.
        cores
            How many chains run at once; by default, as many as there are cores.
        backend
            ``"pymc"`` samples the PyMC model as PyTensor compiles it. ``"kernel"`` samples the
            same density from a faster compiled form, and ``"auto"`` does so where it can.

        Warns
        -----
        ConvergenceWarning
            For divergences, an R-hat above 1.01, an effective sample size below 400, trees that
            reach their maximum depth, or a BFMI below 0.3.
        AuditWarning
            If the fit strays from Kaplan-Meier's curve, or from the slopes without priors.
        """
        return self._sample(
            SamplingOptions(
                draws=draws,
                tune=tune,
                chains=chains,
                seed=seed,
                method=method,
                progress=progress,
                target_accept=target_accept,
                cores=cores,
                backend=backend,
            )
        )

    def npmle(
        self,
        algorithm: Algorithm = "newton",
        variance: Variance | None = "auto",
        *,
        replicates: int = 200,
        seed: int | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> _Maximised:
        """The nonparametric maximum-likelihood estimate, with a step baseline and no priors.

        Tied events share a jump (Breslow). Without a threshold, the mixture's uncured
        survival is 0 after the last event. Under competing risks, promotion time gives the
        multi-state Cox model; and a mixture of which nobody is cured, such as that of birth,
        becomes Cox's model too.

        Parameters
        ----------
        algorithm
            ``"newton"`` and ``"em"`` reach the same maximum. ``"ghost"`` is the ghost-copy EM of
            Hou et al. or, with an entry model, of Piao et al.; it is only asymptotically the
            NPMLE, and is here to reproduce their results.
        variance
            ``"information"``, ``"sandwich"``, ``"louis"``, ``"profile"``, ``"efficient_score"``,
            ``"bootstrap"`` or None. ``"auto"`` takes the best that is valid for the data. The
            efficient score is Mohammad et al.'s; it is too small and never the default.
        replicates, seed, n_jobs, progress
            For the bootstrap: its size, its seed, joblib's number of workers, and whether to show
            progress.
        """
        resampling = Resampling.checked(replicates, seed, n_jobs, progress)
        return self._maximise(Maximum(True, algorithm, variance, resampling))

    @with_arguments_of(npmle)
    def mle(
        self,
        variance: Variance | None = "auto",
        *,
        replicates: int = 200,
        seed: int | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> _Maximised:
        """Maximum likelihood with the model's own baseline and no priors: Wu et al.'s sieve.

        Parameters
        ----------
        variance
            ``"information"``, ``"sandwich"``, ``"profile"``, ``"outer_product"``, ``"bootstrap"``
            or None. ``"auto"`` takes the best that is valid for the data.
        """
        resampling = Resampling.checked(replicates, seed, n_jobs, progress)
        return self._maximise(Maximum(False, "newton", variance, resampling))

    def map(self) -> _Maximised:
        """The mode of the PyMC model, without a Jacobian.

        With ``baseline=Steps(), priors="flat"`` it is the NPMLE.
        """
        return self._mode()
