"""`bc.distributions`, against SciPy and against their own draws."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import interpolate, stats

import bayescure as bc
from bayescure import _compat

pm, laws, MODE = _compat.pymc(), bc.distributions, _compat.interpreted()
TIMES, LATENCY = np.array([0.2, 1, 3.5, 9]), stats.lognorm(0.8, scale=np.exp(0.3))
LATE = stats.lognorm(0.3, scale=np.exp(1.5))
KNOTS, COEFFICIENTS = [1.0, 2.5], np.array([0.2, 0.5, 0.1, 0.7, 0.4])


def value(tensor):
    with np.errstate(all="ignore"):  # Uncompiled, both sides of a switch are computed.
        return tensor.eval(mode=MODE)


def draw(law, seed=1):
    with np.errstate(all="ignore"):
        return pm.draw(law, random_seed=seed, mode=MODE)


def latency():
    return pm.LogNormal.dist(0.3, 0.8)


def two_humps():
    return pm.Mixture.dist([0.5, 0.5], [latency(), pm.LogNormal.dist(1.5, 0.3)])


def spline_hazard():
    padded = np.r_[0, 0, 0, KNOTS, 5, 5, 5]
    rate = interpolate.BSpline(padded, 1.5 * COEFFICIENTS * 3 / (padded[3:] - padded[:-3]), 2)
    total = rate.antiderivative()

    def survival(t):
        return np.exp(-total(np.minimum(t, 5)) - rate(5) * np.maximum(t - 5, 0))

    return survival, lambda t: rate(np.minimum(t, 5)) * survival(t)


CASES = {
    "mixture": (
        lambda **size: laws.Mixture.dist(p=0.6, latency=latency(), **size),
        lambda t: 1 - 0.6 * LATENCY.cdf(t),
        lambda t: 0.6 * LATENCY.pdf(t),
    ),
    "promotion": (
        lambda **size: laws.PromotionTime.dist(1.2, latency(), **size),
        lambda t: np.exp(-1.2 * LATENCY.cdf(t)),
        lambda t: 1.2 * LATENCY.pdf(t) * np.exp(-1.2 * LATENCY.cdf(t)),
    ),
    "spline": (
        lambda **size: laws.SplineHazard.dist(COEFFICIENTS, KNOTS, 5, ratio=1.5, **size),
        *spline_hazard(),
    ),
    "a latency without quantiles": (
        lambda **size: laws.Mixture.dist(0.6, two_humps(), **size),
        lambda t: 1 - 0.6 * (LATENCY.cdf(t) + LATE.cdf(t)) / 2,
        lambda t: 0.6 * (LATENCY.pdf(t) + LATE.pdf(t)) / 2,
    ),
}


def assert_follows(draws, cdf):
    observed = (draws[:, None] <= TIMES).mean(axis=0)
    np.testing.assert_allclose(observed, cdf, atol=4 * 0.5 / np.sqrt(len(draws)))


@pytest.mark.parametrize("name", CASES)
def test_densities_cdfs_and_draws(name):
    make, survival, density = CASES[name]
    np.testing.assert_allclose(np.exp(value(pm.logp(make(), TIMES))), density(TIMES), rtol=1e-7)
    cdf = np.exp(value(pm.logcdf(make(), np.r_[-1, TIMES, np.inf])))
    np.testing.assert_allclose(cdf, np.r_[0, 1 - survival(TIMES), 1], rtol=1e-7)
    assert_follows(draw(make(size=4000)), 1 - survival(TIMES))


@pytest.mark.parametrize("name", ["mixture", "promotion", "spline"])
def test_followed_has_every_kind_of_row(name):
    make, survival, density = CASES[name]
    seen = np.array([np.nan, np.nan, 1.0, 0.0, np.nan, np.nan])
    law = laws.Followed.dist(make(), entry=0.5, censored_at=4, last_seen=seen)
    expected = [
        density(2),
        survival(4),
        survival(1) - survival(2),
        survival(0.5) - survival(2),
        0,
        0,
    ]
    found = np.exp(value(pm.logp(law, np.array([2, 4, 2, 2, 0.4, 4.5]))))
    np.testing.assert_allclose(found, np.array(expected) / survival(0.5), rtol=1e-7)
    law = laws.Followed.dist(make(), entry=0.5, censored_at=4, size=4000)
    cdf = np.where(TIMES < 4, 1 - survival(np.maximum(TIMES, 0.5)) / survival(0.5), 1)
    np.testing.assert_allclose(np.exp(value(pm.logcdf(law, TIMES[:, None])))[:, 0], cdf, rtol=1e-7)
    assert_follows(draw(law), cdf)


def test_they_work_under_censored_and_truncated():
    make, survival, density = CASES["mixture"]
    law = pm.Censored.dist(pm.Truncated.dist(make(), lower=0.5), None, 4, size=4000)
    found = np.exp(value(pm.logp(law, np.array([[2.0], [4.0]]))))[:, 0]
    np.testing.assert_allclose(found, np.array([density(2), survival(4)]) / survival(0.5))
    cdf = np.where(TIMES < 4, 1 - survival(np.maximum(TIMES, 0.5)) / survival(0.5), 1)
    assert_follows(draw(law), cdf)
    assert np.exp(value(pm.logp(make(), np.inf))) == pytest.approx(0.4)


def test_arguments_broadcast_and_the_draws_are_independent():
    centres = np.array([[0.0], [5.0]])
    law = laws.Mixture.dist(np.ones(500), pm.LogNormal.dist(centres, 1))
    logs = np.log(draw(law))
    assert logs.shape == (2, 500)
    np.testing.assert_allclose([logs.mean(axis=1), logs.std(axis=1)], [[0, 5], [1, 1]], atol=0.2)
    both = pm.Mixture.dist([0.5, 0.5], [latency(), pm.Gamma.dist(2, 1)])
    expected = 0.3 * (LATENCY.pdf(TIMES) + stats.gamma(2).pdf(TIMES))
    np.testing.assert_allclose(
        np.exp(value(pm.logp(laws.Mixture.dist(0.6, both), TIMES))), expected
    )


def test_the_gradient_is_finite_and_right_for_every_kind_of_row():
    with pm.Model() as model:
        x = pm.Normal("x", shape=3)
        onset = laws.Mixture.dist(
            pm.math.sigmoid(x[0]), pm.Weibull.dist(np.exp(x[1]), np.exp(x[2]))
        )
        rows = {"entry": [0, 0.5, 0, 1, 0], "censored_at": [np.inf, 3, 9, 9, np.inf]}
        seen = [np.nan, np.nan, 0, 1.5, np.nan]
        laws.Followed("exit", onset, **rows, last_seen=seen, observed=[1, 3, 2, 2.5, np.inf])
    logp, slope, at = model.compile_logp(mode=MODE), model.compile_dlogp(mode=MODE), np.full(3, 0.3)
    with np.errstate(all="ignore"):
        expected = [(logp({"x": at + m}) - logp({"x": at - m})) / 2e-6 for m in 1e-6 * np.eye(3)]
        np.testing.assert_allclose(slope({"x": at}), expected, rtol=1e-5)


def test_misuse_is_named():
    with pytest.raises(bc.ModelError, match=r"made with \.dist"):
        laws.Mixture.dist(0.5, 2.0)
    with pytest.raises(bc.ModelError, match="need 5 coefficients"):
        laws.SplineHazard.dist(np.ones(4), KNOTS, 5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (lambda scale: pm.Gamma.dist(2.0, 1 / scale), lambda scale: stats.gamma(2, scale=scale)),
        (lambda s: pm.Weibull.dist(2.0, s), lambda s: stats.weibull_min(2, scale=s)),
        (lambda s: pm.LogNormal.dist(pt.log(s), 0.2), lambda s: stats.lognorm(0.2, scale=s)),
    ],
)
def test_followed_keeps_its_digits_and_its_slope_far_in_the_tail(ours, theirs):
    def right(scale):
        return theirs(scale).logpdf(110) - theirs(scale).logsf([1, 30, 100])

    scale = pt.dscalar()
    followed = bc.distributions.Followed.dist(ours(scale), entry=np.array([1.0, 30, 100]))
    logs = pm.logp(followed, 110.0)
    found = pytensor.function([scale], [logs, pt.grad(logs.sum(), scale)], _compat.interpreted())
    with np.errstate(all="ignore"):  # In the branch that is not taken.
        values, slope = found(2.0)
    np.testing.assert_allclose(values, right(2.0), rtol=1e-6)
    assert slope == pytest.approx((right(2.0001) - right(1.9999)).sum() / 2e-4, rel=1e-4)
