"""The model in the plainest arithmetic: one subject at a time, integrating numerically."""

import numpy as np
from scipy import integrate, stats
from scipy.interpolate import BSpline

INVERSE_LINKS = {
    "logit": stats.logistic.cdf,
    "probit": stats.norm.cdf,
    "cloglog": lambda x: 1 - np.exp(-np.exp(x)),
}


class Plain:
    """Takes only the knots, the centring and the parameters' values from bayescure."""

    def __init__(self, model, parameters):
        self.problem, self.values = model._problem, parameters
        self.basis, self.mixture = self.problem.basis, "incidence" in self.problem.designs
        self.origin, self.horizon = self.basis.origin, self.basis.horizon
        self.start, self.end, inner = self.basis.start, self.basis.end, list(self.basis.breaks)
        self.breaks = [t for t in (self.start, *inner, self.end) if self.origin < t < self.horizon]
        if self.basis.kind == "spline":
            order = self.basis.degree + 1
            knots = np.array([self.start] * order + inner + [self.end] * order)
            heights = order / (knots[order:] - knots[:-order])
            self.spline = BSpline(
                knots, parameters["baseline"][: len(heights)] * heights, order - 1
            )

    def baseline(self, t):
        coefficients = self.values["baseline"]
        if not self.start < t <= self.end:
            return 0.0
        if self.basis.kind == "spline":
            rate = float(self.spline(t - 1e-9 * (self.basis.degree == 0)))
        elif self.mixture:
            shape, scale = np.exp(self.values["form"][0]), self.basis.reference
            rate = coefficients[0] * shape / scale * (t / scale) ** (shape - 1)
        else:
            shape, scale = np.exp(self.values["form"]) * [1, self.basis.reference]
            first, now, last = (np.array([self.origin, t, self.horizon]) / scale) ** shape
            rate = (
                coefficients[0] * shape / t * now * np.exp(-now) / (np.exp(-first) - np.exp(-last))
            )
        return rate + (coefficients[-1] * self.tail(t) if self.basis.has_tail else 0)

    def tail(self, t):
        first = self.basis.local_tail
        share = 1 if first is None else max(t - first, 0) / (self.end - first)
        return share**2 / (self.end - t)

    def cumulative(self, t):
        if t >= self.end and self.mixture:
            return np.inf
        t = min(t, self.end)
        inside = [knot for knot in self.breaks if knot < t] or None
        return integrate.quad(self.baseline, self.origin, t, points=inside, epsabs=1e-12)[0]

    def predictor(self, part, row):
        design = self.problem.designs[part]
        scaled = (row[design.names].to_numpy(float) - design.centre) / design.scale
        total = self.values.get(part, np.empty(0)) @ np.append([1] * (part == "incidence"), scaled)
        for column in design.groups:
            total += self.values[f"{part}|{column}"][design.levels[column].index(row[column])]
        return total

    def curves(self, row):
        """The subject's survival function and density."""
        ratio = np.exp(self.predictor("latency" if self.mixture else "risk", row))
        link = INVERSE_LINKS[self.problem.specification.link]
        risk = link(self.predictor("incidence", row)) if self.mixture else 1.0

        def survival(t):
            return 1 - risk + risk * np.exp(-ratio * self.cumulative(t))

        def density(t):
            return risk * ratio * self.baseline(t) * np.exp(-ratio * self.cumulative(t))

        return survival, density

    def entry_density(self):
        law = self.problem.specification.entry_model
        if law == "uniform":
            return stats.uniform(0, self.horizon).pdf
        shape, scale = np.exp(self.values["entry"][:2]) * [1, self.horizon]
        q = self.values["entry"][2] if law == "gengamma" else 1.0
        frozen = stats.gengamma(q**-2, shape * q, scale=scale * abs(q) ** (2 / (shape * q)))
        total = frozen.cdf(self.horizon)
        return lambda t: frozen.pdf(t) / total

    def log_likelihood(self, row, entry, threshold):
        survival, density = self.curves(row)
        lower = min(max(row["lower"], entry), threshold or np.inf)
        if row["upper"] > (threshold or 1e300):
            seen = survival(lower)
        elif row["upper"] == lower:
            seen = density(lower) + row.get("rate", 0) * survival(lower)
        else:
            seen = survival(lower) - survival(row["upper"])
        if self.problem.specification.entry_model is None:
            return np.log(seen / survival(entry))
        law = self.entry_density()
        selected = integrate.quad(
            lambda a: survival(a) * law(a), 0, self.horizon, points=self.breaks, epsrel=1e-7
        )[0]
        return np.log(seen * law(entry) / selected)
