"""An analysis for mypy to read, never run. It must flag the marked lines and no other."""

import bayescure as bc

cohort = bc.datasets.pregnancy_cohort()
outcome = bc.Outcome("week", "loss", entry="entry_week", threshold=20)
model = bc.MixtureCure(cohort, outcome, incidence="exposed", link="probit", baseline=bc.Weibull())
fit, estimate = model.fit(seed=1, method="laplace"), model.npmle("em", variance="sandwich")
causes = bc.CompetingRisks({"loss": model, "termination": model.with_event(2)})
table: bc.Table = fit.survival({"exposed": 1}, [10, 20], given=8, interval="hdi")
draws = fit.contrast("exposed", time=20, estimand="rmst", draws=True).sel(quantity="difference")
chance: float = fit.probability("incidence:exposed", above=0)
pooled: bc.Pooled = bc.pool([estimate, estimate])
joint: bc.CompetingFit = bc.pool([causes.fit(chains=2), causes.fit(chains=2)])
bc.load("fit.nc").standardised(20, risk=True).to_markdown(floatfmt=".2f")
bc.report(joint, "report.html", contrast="exposed")
bc.plot.forest(fit, estimate)
bc.distributions.Mixture.dist(0.5, None)

bc.MixtureCur(cohort, outcome)  # mistake
bc.Outcome("week", "loss", entery="entry_week")  # mistake
bc.Outcome("week", "loss", resolution=1, rounding="floor")  # mistake
bc.MixtureCure(cohort, outcome, link="logistic")  # mistake
bc.MixtureCure(cohort, outcome, baseline="weibull")  # mistake
bc.MixtureCure(cohort, outcome, missing="omit")  # mistake
model.fit(method="mcmc")  # mistake
model.mle(variance="robust")  # mistake
causes.fit(chain=2)  # mistake
fit.survivl(cohort)  # mistake
fit.survival(cohort, 10, givn=8)  # mistake
fit.summary(interval="hpd")  # mistake
fit.contrast("exposed", estimand="odds")  # mistake
not_a_table: bc.Table = fit.standardised(draws=True)  # mistake
estimate.loo()  # mistake
bc.load("fit.nc").sumary()  # mistake
bc.pool([fit, fit]).fit()  # mistake
table.to_latex(lable="risks")  # mistake
