// A probit or a zero-inflated Poisson on a non-centred AR(1) process, with subjects sorted by time
// in the trial and an orthogonalised design. Structural zeros are summed out. So are the missing
// values: a sparse product adds up each way in which a subject's unseen values could have fallen.
data {
  int<lower=0, upper=1> probit;
  int T, N, P, K, U, R, C, S, n_positive, n_zero, n_terms;
  array[T] int length;
  matrix[N, P] x;
  matrix[P, P] rotation;
  array[n_positive] int positive, count;
  array[n_zero] int zeros;
  array[U] int unseen;
  vector[U] cut_is_two;
  matrix[R, K] signed_row;  // the distinct rows of the missingness model
  vector[R] known_count;
  array[n_terms] int term;
  array[C + 1] int term_start;
  array[S + 1] int way_start;
  vector[K] theta_sd;
}
transformed data {
  vector[n_terms] each_term = rep_vector(1, n_terms);
  vector[C] each_way = rep_vector(1, C);
  array[C] int way = linspaced_int_array(C, 1, C);
}
parameters {
  vector[P] rotated;
  vector[K] theta;
  vector<lower=0, upper=1>[probit] alpha;
  vector<lower=0>[1 - probit] sigma;
  vector[1 - probit] zero;
  real<lower=-1, upper=1> rho;
  vector[N] shock;
}
transformed parameters {
  vector[P] beta = rotation * rotated;
}
model {
  real inflate = probit ? inv_sqrt(1 - alpha[1]) : 1;
  real spread = probit ? sqrt(alpha[1]) * inflate : sigma[1];
  vector[N] process;
  int at = length[1];
  process[1:at] = spread * shock[1:at];
  for (t in 2:T) {
    process[(at + 1):(at + length[t])] = rho * segment(process, at - length[t - 1] + 1, length[t])
      + spread * sqrt(1 - rho^2) * segment(shock, at + 1, length[t]);
    at += length[t];
  }
  vector[N] eta = x * (inflate * rotated) + process;
  vector[U] high;
  if (probit) {
    target += log(Phi(eta[positive]));
    target += log(Phi(-eta[zeros]));
    high = Phi(eta[unseen]);
  } else {
    real counted = inv_logit(-zero[1]);
    vector[U] rate = exp(eta[unseen]);
    count ~ poisson_log(eta[positive]);
    target += n_positive * log(counted);
    target += log(1 - counted + counted * exp(-exp(eta[zeros])));
    high = counted * (1 - exp(-rate) .* (1 + rate + 0.5 * cut_is_two .* square(rate)));
  }
  high = 1e-13 + (1 - 2e-13) * high;
  vector[R] log_row = log_inv_logit(signed_row * theta);
  vector[R + 2 * U] pieces = append_row(log_row, append_row(log1m(high), log(high)));
  vector[C] ways = exp(csr_matrix_times_vector(C, R + 2 * U, each_term, term, term_start, pieces));
  target += dot_product(known_count, log_row);
  target += log(csr_matrix_times_vector(S, C, each_way, way, way_start, ways));
  shock ~ std_normal();
  beta ~ normal(0, 5);
  theta ~ normal(0, theta_sd);
  sigma ~ normal(0, 2);
  zero ~ normal(-1, 1);
}
