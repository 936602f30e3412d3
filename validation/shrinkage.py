"""How well the horseshoe predicts: against the default priors, and against Coxnet on real genes."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import bayescure as bc
from bayescure.errors import collecting
from bayescure.models import model_of, problem_of
from validation.papers import Tables
from validation.running import resumed

OUTCOME = bc.Outcome("time", "event")
SEED = 1
_CHAINS = {"chains": 2, "draws": 500, "tune": 500, "cores": 1, "progress": False}
_SUBJECTS, _FRESH, _COLUMNS, _COHORTS = 300, 3000, 1000, 8
_EFFECTS = np.array([0.8, -0.7, 0.6, -0.5, 0.4])
_HORIZON = 3.0
_GENE_SETS, _FOLDS, _REPEATS = ("nki70", "MCLcleaned"), 5, 2


def _model(data: pd.DataFrame) -> bc.PromotionTimeCure:
    priors = {"risk": bc.Prior.horseshoe(expected=5)}
    return bc.PromotionTimeCure(data, OUTCOME, risk="starts_with('g')", priors=priors)


def _mean(values: Any) -> str:
    return f"{np.mean(values):.3f} ± {pd.Series(values).sem():.3f}"


def sparse_cohort(size: int, columns: int, rng: np.random.Generator) -> pd.DataFrame:
    """From a promotion-time model. Neighbouring columns have a correlation of 0.3."""
    genes = rng.normal(size=(size, columns))
    for k in range(1, columns):
        genes[:, k] = 0.3 * genes[:, k - 1] + np.sqrt(1 - 0.3**2) * genes[:, k]
    true = genes[:, :: columns // len(_EFFECTS)]
    share = rng.exponential(size=size) / np.exp(true @ _EFFECTS - 0.3)
    time = np.where(share < 1, -1.5 * np.log1p(-share.clip(0, 1 - 1e-9)), np.inf)
    end = rng.uniform(2, 20, size)
    return pd.DataFrame(genes).add_prefix("g").assign(time=np.minimum(time, end), event=time < end)


def _of_a_simulated_cohort(seed: int, number: int) -> dict[str, float]:
    rng = np.random.default_rng([seed, number])
    data, fresh = (sparse_cohort(size, _COLUMNS, rng) for size in (_SUBJECTS, _FRESH))

    def scores(fit: Any, **options: Any) -> pd.Series:
        return bc.accuracy(fit, _HORIZON, **options).set_index("measure")["estimate"]

    with collecting(), threadpool_limits(1):
        model = _model(data)
        fit = model.fit(seed=number, **_CHAINS)
        # A user is refused the default priors for so many columns.
        unshrunk = model_of(problem_of(model).with_priors(None)).fit(seed=number, **_CHAINS)
        own, shrunk, plain = scores(fit), scores(fit, data=fresh), scores(unshrunk, data=fresh)
    return {
        "Share of the horseshoe's draws that diverge": fit.divergences / (2 * _CHAINS["draws"]),
        "AUC on fresh data: horseshoe": shrunk["auc"],
        "AUC on fresh data: default priors": plain["auc"],
        "Brier score on fresh data: horseshoe": shrunk["brier"],
        "Brier score on fresh data: default priors": plain["brier"],
        "The horseshoe's leave-one-out AUC, less that on fresh data": own["auc"] - shrunk["auc"],
    }


def simulated(jobs: int) -> Tables:
    found = pd.DataFrame(resumed("sparse", _of_a_simulated_cohort, SEED, _COHORTS, jobs))
    return {"sparse": [{"": name, "mean": _mean(values)} for name, values in found.items()]}


def _gene_set(name: str) -> pd.DataFrame:
    """Every covariate is a standardised column."""
    from SurvSet.data import SurvLoader

    data = SurvLoader().load_dataset(ds_name=name)["df"].dropna().query("time > 0")
    columns = pd.get_dummies(data.filter(regex="^(num|fac)_"), drop_first=True).to_numpy(float)
    genes = pd.DataFrame((columns - columns.mean(0)) / columns.std(0)).add_prefix("g")
    return genes.assign(time=data["time"].to_numpy(), event=data["event"].to_numpy(bool))


def _coxnet_risks(fitted: pd.DataFrame, held: pd.DataFrame, time: float) -> np.ndarray:
    """An elastic net, whose penalty has the best concordance in five inner folds."""
    from sklearn.model_selection import StratifiedKFold
    from sksurv.linear_model import CoxnetSurvivalAnalysis
    from sksurv.metrics import concordance_index_censored
    from sksurv.util import Surv

    x, y = fitted.filter(like="g").to_numpy(), Surv.from_dataframe("event", "time", fitted)
    net = partial(CoxnetSurvivalAnalysis, l1_ratio=0.9, fit_baseline_model=True)
    whole = net(alpha_min_ratio=0.05, n_alphas=30).fit(x, y)
    alphas = whole.alphas_[1:]  # The first leaves out every column.
    concordance, folds = (
        np.zeros(len(alphas)),
        StratifiedKFold(_FOLDS, shuffle=True, random_state=0),
    )
    for inside, outside in folds.split(x, y["event"]):
        inner = net(alphas=alphas).fit(x[inside], y[inside])
        for k, alpha in enumerate(inner.alphas_):
            scores = inner.predict(x[outside], alpha)
            concordance[k] += concordance_index_censored(
                y["event"][outside], y["time"][outside], scores
            )[0]
    best = alphas[concordance.argmax()]
    curves = whole.predict_survival_function(held.filter(like="g").to_numpy(), best)
    return np.array([1 - curve(time) for curve in curves])


def _of_a_gene_set(seed: int, number: int) -> dict[str, Any]:
    """One round of cross-validation, with the same folds for both methods."""
    name = _GENE_SETS[number % len(_GENE_SETS)]
    data, rng = _gene_set(name), np.random.default_rng([seed, number])
    time, folds = float(data["time"].median()), np.empty(len(data), int)
    folds[np.lexsort([rng.random(len(data)), data["event"]])] = np.arange(len(data)) % _FOLDS
    risks = {"horseshoe": np.empty(len(data)), "Coxnet": np.empty(len(data))}
    with collecting(), threadpool_limits(1):
        for fold in range(_FOLDS):
            fitted, held = data[folds != fold], data[folds == fold]
            draws = _model(fitted).fit(seed=fold, **_CHAINS).survival(held, time, draws=True)
            risks["horseshoe"][held.index] = 1 - draws.mean(("chain", "draw")).to_numpy().ravel()
            risks["Coxnet"][held.index] = _coxnet_risks(fitted, held, time)
        tables = {k: bc.accuracy(v, time, data=data, outcome=OUTCOME) for k, v in risks.items()}
    size = f"{name}: {len(data)} subjects, {data.shape[1] - 2} columns"
    scores = {k: v.set_index("measure")["estimate"].to_dict() for k, v in tables.items()}
    return {"data": size, "scores": scores}


def against_coxnet(jobs: int) -> Tables:
    records = resumed("genes", _of_a_gene_set, SEED, _REPEATS * len(_GENE_SETS), jobs)
    each = pd.DataFrame(
        {"data": record["data"], "method": method} | scores
        for record in records
        for method, scores in record["scores"].items()
    )
    means = each.groupby(["data", "method"], sort=False).mean().map("{:.3f}".format).reset_index()
    names = {"brier": "Brier", "null_brier": "null Brier", "auc": "AUC"}
    return {"genes": means.rename(columns=names).to_dict("records")}
