// student_t (M4) and skewed (M5), with the dropout model (M13). Missing outcomes are parameters.
// A cell is one subject at one visit, with a subject's visits adjacent.
functions {
  // The mean, SD and skewness of sinh(tail * asinh(z) + skew), by the trapezoid rule over z.
  vector moments(real skew, real tail_weight, vector asinh_z, vector weight) {
    vector[rows(weight)] x = sinh(tail_weight * asinh_z + skew);
    real m = dot_product(weight, x);
    real s = sqrt(dot_product(weight, square(x - m)));
    return [m, s, dot_product(weight, square(x - m) .* (x - m)) / s^3]';
  }
}
data {
  int N, T, P, M, R;
  int<lower=0, upper=1> skewed;  // with a random intercept, or else a t that is unstructured
  real df;
  matrix[N * T, P] X;
  vector[N * T] y;
  array[M] int missing;
  array[R] int at_risk, before, leaves;  // a dropout row's cell, the cell before, and its event
  vector[2] beta_prior, sigma_prior, sd_prior, skew_prior, tail_prior, intercept_prior, slope_prior;
  real corr_prior;
}
transformed data {
  vector[49] node = linspaced_vector(49, -8, 8);
  vector[49] asinh_z = asinh(node), weight = softmax(-0.5 * square(node));
}
parameters {
  vector[P] beta;
  vector<lower=0>[skewed ? 1 : T] sigma;
  cholesky_factor_corr[skewed ? 1 : T] root;
  vector<lower=0>[skewed] sd_subject;
  vector[skewed] skew;
  vector<lower=0, upper=4>[skewed] tail_weight;
  vector[3] theta;
  vector[M] y_missing;
}
model {
  vector[N * T] full = y;
  full[missing] = y_missing;
  vector[N * T] residual = full - X * beta;
  matrix[T, T] L;
  if (skewed) {
    L = cholesky_decompose(add_diag(rep_matrix(sd_subject[1]^2, T, T), sigma[1]^2));
    real s = hypot(sd_subject[1], sigma[1]);
    vector[3] m = moments(skew[1], tail_weight[1], asinh_z, weight);
    vector[N * T] x = m[1] + m[2] / s * residual;
    vector[N * T] z = sinh((asinh(x) - skew[1]) / tail_weight[1]);
    residual = s * z;  // now u - mu, and next the log of du/dy
    target += N * T * log(m[2] / tail_weight[1]) + 0.5 * sum(log1p(square(z)) - log1p(square(x)));
  } else {
    L = diag_pre_multiply(sigma, root);
  }
  row_vector[N] distance = columns_dot_self(mdivide_left_tri_low(L, to_matrix(residual, T, N)));
  target += -N * sum(log(diagonal(L)));
  target += skewed ? -0.5 * sum(distance) : -0.5 * (df + T) * sum(log1p(distance / df));
  leaves ~ bernoulli_logit(theta[1] + theta[2] * full[before] + theta[3] * full[at_risk]);

  beta ~ normal(beta_prior[1], beta_prior[2]);
  sigma ~ lognormal(sigma_prior[1], sigma_prior[2]);
  if (skewed) {
    sd_subject ~ lognormal(sd_prior[1], sd_prior[2]);
    skew ~ normal(skew_prior[1], skew_prior[2]);
    tail_weight ~ lognormal(tail_prior[1], tail_prior[2]);
  } else {
    root ~ lkj_corr_cholesky(corr_prior);
  }
  theta[1] ~ normal(intercept_prior[1], intercept_prior[2]);
  theta[2:3] ~ normal(slope_prior[1], slope_prior[2]);
}
generated quantities {
  matrix[skewed ? 1 : T, skewed ? 1 : T] correlation = multiply_lower_tri_self_transpose(root);
  vector[skewed] skewness;
  if (skewed) skewness[1] = moments(skew[1], tail_weight[1], asinh_z, weight)[3];
}
