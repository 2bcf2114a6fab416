# Do the intervals for a time to an event cover, and do its tests keep their level?
title: Coverage for a time to an event
replicates: 1000
design:
  arms: {control: 150, active: 150}
  planned_exposure: 12
  withdrawal: {control: 0.25, active: 0.4}
  better: higher
truth:
  as_assumed: true
  outcome: {family: time_to_event, mean: arm, knots: [4], hazard_by: arm}
outcomes:
  free: {family: time_to_event, mean: arm, hazard_by: arm}
estimands:
  hazard: {measure: hazard_ratio}
  rmst: {measure: rmst_difference, until: 10}
  risk: {measure: risk_difference, until: 6}
sensitivity:
  observed: {model: free--ignorable, method: mar}
  delta: {model: free--ignorable, method: delta, delta: {active: [0, 1], control: [0]}, draws: 100}
  j2r: {model: free--ignorable, method: jump_to_reference, draws: 100}
  j2r_boot: {model: free--ignorable, method: jump_to_reference, estimator: bootstrap, resamples: 100}
scenarios:
  no_effect:
    truth:
      values:
        outcome: {"log_hazard[control][1]": -2.3, "log_hazard[control][2]": -2.3,
                  "log_hazard[active][1]": -2.3, "log_hazard[active][2]": -2.3}
  crossing: # early harm and late benefit
    truth:
      values:
        outcome: {"log_hazard[control][1]": -2.6, "log_hazard[control][2]": -2.0,
                  "log_hazard[active][1]": -2.2, "log_hazard[active][2]": -3.0}
sampler: {chains: 2, min_ess: 300}
