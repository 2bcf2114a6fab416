# Wu et al. (2018), section 5. Their beta* is beta / sqrt(1 - alpha), so beta is 0.57735 beta*.
# They ran eleven priors, and 250 replicates, as `--replicates 250` does.
title: Wu et al. (2018), longitudinal binary data
replicates: 120
design:
  arms: {control: 1000, active: 1000}
  visits: [0, 1, 2, 3]
  covariates:
    x1: normal(0, 1)
    x2: {distribution: bernoulli(0.549834), depends_on: {x1: 0.2}} # logit 0.2 + 0.2 x1
truth:
  outcome: &outcome {family: probit, mean: "0 + visit + visit:(x1 + x2 + arm)", covariance: ar1}
  missingness: &mnar
    sequential: x1 + x2 + arm + n_missed + prev + y
    by_visit: true
    at_visits: [0, 1, 2, 3]
  values:
    outcome:
      {"visit[0]": -0.57735, "visit[0]:x1": 0.288675, "visit[0]:x2": 0.57735, "visit[0]:arm[T.active]": 0.23094,
       "visit[1]": -0.57735, "visit[1]:x1": 0.288675, "visit[1]:x2": 0.57735, "visit[1]:arm[T.active]": -0.11547,
       "visit[2]": -0.57735, "visit[2]:x1": 0.288675, "visit[2]:x2": 0.57735, "visit[2]:arm[T.active]": -0.23094,
       "visit[3]": -0.57735, "visit[3]:x1": 0.288675, "visit[3]:x2": 0.57735, "visit[3]:arm[T.active]": -0.34641}
    covariance: {alpha: 0.666667, rho: 0.8}
    sequential:
      {Intercept@0: -2.5, x1@0: 0.5, x2@0: -0.5, "arm[T.active]@0": -0.5, y@0: 0,
       Intercept@1: -2, x1@1: 0.5, x2@1: -0.5, "arm[T.active]@1": -0.25, n_missed@1: 0.4, prev@1: -0.25, y@1: 0.5,
       Intercept@2: -2.8, x1@2: 0.5, x2@2: -0.5, "arm[T.active]@2": 0.25, n_missed@2: 1.7, prev@2: -0.6, y@2: 1.3,
       Intercept@3: -2.8, x1@3: 0.5, x2@3: -0.5, "arm[T.active]@3": 0.5, n_missed@3: 1.7, prev@3: 0.6, y@3: -0.5}
outcomes: {probit: {<<: *outcome, priors: {default: "normal(0, 5)"}}}
missingness:
  ignorable: {sequential: x1 + x2 + arm + n_missed, by_visit: true, priors: {default: flat}}
  mnar: {<<: *mnar, priors: {default: "normal(0, 10)", y: "normal(0, 2.449)"}} # variance 6
  jeffreys: {<<: *mnar, priors: {default: jeffreys}}
scenarios:
  - low:
    high:
      truth: {values: {sequential: {Intercept@3: -0.5}}}
      missingness: {mnar: {priors: {y: "normal(0, 2.828)"}}} # variance 8
  - estimates: {scores: false, models: [probit--mnar]}
    jeffreys: {scores: false, models: [probit--jeffreys]} # the same trials
    scores: {replicates: 40, scores: {dic_o: {draws: 200}}} # the first of the same trials
comparators: []
sampler: {chains: 2, warmup: 120}
show: [risk_difference/active/3, "outcome/beta_star[visit[3]]", sequential/y@3]
published: wu.csv
