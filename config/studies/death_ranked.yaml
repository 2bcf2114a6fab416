# Do the win odds' intervals cover, with death as the worst outcome, and does their test keep its level?
title: Coverage with death as the worst outcome
replicates: 1000
design: {arms: {control: 100, active: 100}, visits: [1, 2, 3], better: higher}
truth:
  outcome: &outcome {mean: visit + arm, covariance: ar1}
  missingness: {dropout: prev}
  values:
    outcome: {Intercept: 0, "visit[T.2]": 0, "visit[T.3]": 0, "arm[T.active]": 0}
    covariance: {sigma: 1, rho: 0.6}
    dropout: {Intercept: -2, prev: -0.5}
  events:
    death: {share: 0.25}
outcomes:
  mmrm: {mean: visit * arm}
estimands:
  ranked: {strategies: {death: composite}, measure: win_odds, primary: mar, analyses: [mar]}
sensitivity:
  mar: {model: mmrm--ignorable, method: mar, draws: 100}
scenarios:
  no_effect:
  opposed: # a better score, and more deaths
    truth:
      values: {outcome: {"arm[T.active]": 0.6}}
      events: {death: {share: {control: 0.2, active: 0.35}}}
sampler: {chains: 2, min_ess: 300}
