// binary (M7), poisson and negative_binomial (M9) and zinb (M10), with the dropout model (M13).
// The latent vectors (M2) are parameters, and a missing outcome that a row reads is summed over.
// A cell is one subject at one visit, with a subject's visits adjacent.
data {
  int N, T, P, C, S, R, U, K;
  int<lower=0, upper=1> binary, dispersed, inflated;  // with none of these, it is Poisson
  int<lower=0, upper=1> ar1;                          // or else a random intercept
  matrix[N * T, P] X;
  vector[N * T] exposure, treated;
  array[N] int cluster;
  array[N * T] int y;
  array[S] int seen;
  vector[N * T] read;                    // what a dropout row reads of each observed outcome
  vector[K + 1] score;                   // the same for the values 0 to K - 1, and K or more
  array[R] int at_risk, before, leaves;  // the rows that read no missing outcome
  array[U] int unknown, is_gap;          // the missing outcomes that rows read
  vector[2] beta_prior, sigma_prior, rho_prior, sd_prior, tau_prior, size_prior, zero_prior;
  vector[2] intercept_prior, slope_prior;
}
transformed data {
  vector[K] k = linspaced_vector(K, 0, K - 1), log_factorial = lgamma(k + 1);
  vector[N * T] log_exposure = log(exposure);
}
parameters {
  vector[P] beta;
  vector<lower=0>[ar1] sigma;
  vector<lower=rho_prior[1], upper=rho_prior[2]>[ar1] rho;
  vector<lower=0>[1 - ar1] sd_subject;
  vector<lower=0>[C > 0] tau;
  vector<lower=0>[dispersed] nb_size;
  vector[2 * inflated] zero;
  vector[3] theta;
  vector[C] zeta;
  matrix[ar1 ? T : 1, N] shock;
}
model {
  matrix[T, N] e;
  if (ar1) {
    e[1] = sigma[1] * shock[1];
    for (t in 2:T) e[t] = rho[1] * e[t - 1] + sigma[1] * sqrt(1 - rho[1]^2) * shock[t];
  } else {
    e = rep_matrix(sd_subject[1] * shock[1], T);
  }
  if (C > 0) e += rep_matrix(tau[1] * zeta[cluster]', T);
  vector[N * T] u = X * beta + log_exposure + to_vector(e);

  vector[2] structural;  // the chance of a structural zero in each arm
  if (binary) {
    y[seen] ~ bernoulli_logit(u[seen]);
  } else if (inflated) {
    structural = inv_logit([zero[1], zero[1] + zero[2]]');
    for (c in seen) {
      real share = structural[treated[c] > 0 ? 2 : 1];
      real count = neg_binomial_2_log_lpmf(y[c] | u[c], nb_size[1]);
      target += y[c] == 0 ? log_mix(share, 0, count) : log1m(share) + count;
    }
  } else if (dispersed) {
    y[seen] ~ neg_binomial_2_log(u[seen], nb_size[1]);
  } else {
    y[seen] ~ poisson_log(u[seen]);
  }

  leaves ~ bernoulli_logit(theta[1] + theta[2] * read[before] + theta[3] * read[at_risk]);
  vector[K] ways = -log_factorial;
  if (dispersed) ways += lgamma(k + nb_size[1]) - lgamma(nb_size[1]);
  vector[K + 1] as_y = theta[3] * score, as_prev = theta[2] * score;
  for (j in 1:U) {
    int c = unknown[j];
    vector[K] p;
    if (binary) {
      p[1] = inv_logit(-u[c]);
    } else if (dispersed) {
      real odds = u[c] - log(nb_size[1]);
      p = exp(ways + k * log_inv_logit(odds) + nb_size[1] * log1m_inv_logit(odds));
    } else {
      p = exp(ways + k * u[c] - exp(u[c]));
    }
    if (inflated) {
      real share = structural[treated[c] > 0 ? 2 : 1];
      p *= 1 - share;
      p[1] += share;
    }
    // A subject with a gap stays twice: it is y at its own visit, and prev at the next.
    vector[K + 1] chance = inv_logit(theta[1] + theta[2] * read[c - 1] + as_y);
    if (is_gap[j]) {
      chance = (1 - chance) .* (1 - inv_logit(theta[1] + theta[3] * read[c + 1] + as_prev));
    }
    target += log(dot_product(p, chance[1:K]) + (1 - sum(p)) * chance[K + 1]);
  }

  to_vector(shock) ~ std_normal();
  zeta ~ std_normal();
  beta ~ normal(beta_prior[1], beta_prior[2]);
  if (ar1) sigma ~ lognormal(sigma_prior[1], sigma_prior[2]);
  else sd_subject ~ lognormal(sd_prior[1], sd_prior[2]);
  if (C > 0) tau ~ lognormal(tau_prior[1], tau_prior[2]);
  if (dispersed) nb_size ~ lognormal(size_prior[1], size_prior[2]);
  if (inflated) zero ~ normal(zero_prior[1], zero_prior[2]);
  theta[1] ~ normal(intercept_prior[1], intercept_prior[2]);
  theta[2:3] ~ normal(slope_prior[1], slope_prior[2]);
}
generated quantities {
  vector[C] effect;
  if (C > 0) effect = tau[1] * zeta;
}
