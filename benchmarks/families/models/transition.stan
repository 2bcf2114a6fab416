// poisson_transition (M11), with the dropout model (M13). A missing count that a dropout row or
// the next count reads is summed over 0 to K. A cell is one subject at one visit, with a subject's
// visits adjacent.
data {
  int N, T, P, C, S, R, U, K;
  matrix[N * T, P] X;  // without log_prev_rate, whose coefficient is the last
  vector[N * T] exposure;
  vector[N] baseline;
  real baseline_exposure, rate_per, corr_prior;
  array[N] int cluster;
  array[N * T] int y;
  array[S] int seen;                     // the observed counts that do not follow a gap
  array[R] int at_risk, before, leaves;  // the dropout rows that read no missing count
  array[U] int unknown, is_gap;          // the missing counts that are read
  vector[2] beta_prior, intercept_prior, slope_prior, tau_prior;
}
transformed data {
  vector[K + 1] k = linspaced_vector(K + 1, 0, K), log_factorial = lgamma(k + 1);
  vector[N * T] count = to_vector(y), log_exposure = log(exposure), log_prev_rate;
  for (i in 1:N) {
    for (t in 1:T) {
      int c = (i - 1) * T + t;
      real rate = t == 1 ? baseline[i] / baseline_exposure : count[c - 1] / exposure[c - 1];
      log_prev_rate[c] = log((rate_per * rate + 1) / 2);
    }
  }
}
parameters {
  vector[P + 1] beta;
  vector<lower=0>[T] tau;
  cholesky_factor_corr[T] root;
  matrix[T, C] standard;
  vector[3] theta;
}
transformed parameters {
  matrix[T, C] effect = diag_pre_multiply(tau, root) * standard;
}
model {
  vector[N * T] level = X * beta[1:P] + log_exposure + to_vector(effect[:, cluster]);
  vector[N * T] log_mean = level + beta[P + 1] * log_prev_rate;
  y[seen] ~ poisson_log(log_mean[seen]);
  leaves ~ bernoulli_logit(theta[1] + theta[2] * count[before] + theta[3] * count[at_risk]);
  vector[K + 1] as_y = theta[3] * k, as_prev = theta[2] * k;
  for (j in 1:U) {
    int c = unknown[j];
    vector[K + 1] p = exp(k * log_mean[c] - exp(log_mean[c]) - log_factorial);
    vector[K + 1] chance = inv_logit(theta[1] + theta[2] * count[c - 1] + as_y);
    if (is_gap[j]) {
      vector[K + 1] next = level[c + 1] + beta[P + 1] * log((rate_per / exposure[c] * k + 1) / 2);
      chance = (1 - chance) .* (1 - inv_logit(theta[1] + theta[3] * count[c + 1] + as_prev));
      chance = chance .* exp(count[c + 1] * next - exp(next));
    }
    target += log(dot_product(p, chance));
  }

  to_vector(standard) ~ std_normal();
  tau ~ lognormal(tau_prior[1], tau_prior[2]);
  root ~ lkj_corr_cholesky(corr_prior);
  beta ~ normal(beta_prior[1], beta_prior[2]);
  theta[1] ~ normal(intercept_prior[1], intercept_prior[2]);
  theta[2:3] ~ normal(slope_prior[1], slope_prior[2]);
}
generated quantities {
  matrix[T, T] correlation = multiply_lower_tri_self_transpose(root);
}
