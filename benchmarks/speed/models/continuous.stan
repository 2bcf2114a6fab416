// Each visit is regressed on the earlier innovations, with subjects sorted by time in the trial,
// so every statement is one vector operation. The design is orthogonalised. A dropout's value is
// a non-centred parameter or, with Q > 0, is integrated out on Q Gauss-Hermite nodes.
data {
  int T, P, G, Q;
  int<lower=0, upper=1> mnar, mason;
  array[T + 1] int present;  // everyone, then those not yet gone at each visit
  array[T] matrix[present[1], P] x;
  matrix[P, P] rotation;
  matrix[present[1], T] y;
  array[G, 2] int gap;
  vector[Q] node, weight;
  real sigma_sd, theta_sd;
}
transformed data {
  int n = present[1];
  int latent = mnar && Q == 0 ? n - present[T + 1] : 0;
}
parameters {
  vector[P] rotated;
  vector<lower=0>[mason ? 2 : T] sigma;
  cholesky_factor_corr[mason ? 1 : T] root;
  vector[3 * mnar] theta;
  vector[G] gap_value;
  vector[latent] shock;
}
transformed parameters {
  vector[P] beta = rotation * rotated;
}
model {
  matrix[T, T] L = mason ? cholesky_decompose(add_diag(rep_matrix(sigma[2]^2, T, T), sigma[1]^2))
                         : diag_pre_multiply(sigma, root);
  matrix[n, T] innovation;
  vector[n] before;
  for (t in 1:T) {
    int m = present[t + 1], r = mnar ? present[t] : m;
    vector[r] mu = x[t, 1:r] * rotated;
    if (t > 1) mu += innovation[1:r, 1:(t - 1)] * L[t, 1:(t - 1)]';
    vector[m] now = y[1:m, t];
    for (g in 1:G) if (gap[g, 2] == t) now[gap[g, 1]] = gap_value[g];
    now ~ normal(mu[1:m], L[t, t]);
    if (t < T) innovation[1:m, t] = (now - mu[1:m]) / L[t, t];
    if (mnar && t > 1) {
      real lagged = theta[2] - mason * theta[3];
      0 ~ bernoulli_logit(theta[1] + lagged * before[1:m] + theta[3] * now);
      vector[r - m] eta = theta[1] + lagged * before[(m + 1):r] + theta[3] * mu[(m + 1):r];
      if (Q > 0) {
        vector[r - m] chance = weight[1] * inv_logit(eta + theta[3] * L[t, t] * node[1]);
        for (q in 2:Q) chance += weight[q] * inv_logit(eta + theta[3] * L[t, t] * node[q]);
        target += log(chance);
      } else {
        1 ~ bernoulli_logit(eta + theta[3] * L[t, t] * shock[(n - r + 1):(n - m)]);
      }
    }
    if (mnar && t < T) before[1:m] = now;
  }
  shock ~ std_normal();
  beta ~ normal(0, 100);
  sigma ~ normal(0, sigma_sd);
  root ~ lkj_corr_cholesky(1);
  if (mnar) {
    theta[1] ~ logistic(0, 1);
    theta[2:3] ~ normal(0, theta_sd);
  }
}
generated quantities {
  matrix[mason ? 1 : T, mason ? 1 : T] correlation = multiply_lower_tri_self_transpose(root);
}
