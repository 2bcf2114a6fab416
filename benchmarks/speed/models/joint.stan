// A joint model with a line for each subject. The outcomes enter by their sufficient statistics, and
// the cumulative hazard is in closed form. Each subject's effects are standardised by their posterior
// given the outcomes alone, which leaves them close to independent standard normals.
data {
  int N, P, K, M, E;
  matrix[N, P] at_zero, per_time;
  vector[N] n, st, stt, sy, sty, syy, w, end;
  array[M] int subject, piece;
  vector[M] from, span;
  array[E] int left, last_piece;
  real centre;
}
parameters {
  vector[P] beta;
  vector<lower=0>[3] sigma;  // residual, intercept and slope
  real<lower=-1, upper=1> rho;
  vector[2] alpha;  // of the covariate, and of the value
  vector[K] theta;
  vector[N] z0, z1;
}
model {
  vector[N] a = at_zero * beta, c = per_time * beta;
  real p = inv_square(sigma[1]), k = inv(1 - square(rho));
  vector[N] r0 = sy - n .* a - st .* c, r1 = sty - st .* a - stt .* c;
  vector[N] l00 = sqrt(p * n + k / square(sigma[2]));
  vector[N] l10 = (p * st - k * rho / (sigma[2] * sigma[3])) ./ l00;
  vector[N] l11 = sqrt(p * stt + k / square(sigma[3]) - square(l10));
  vector[N] u0 = p * r0 ./ l00;
  vector[N] u1 = (p * r1 - l10 .* u0) ./ l11;
  vector[N] b1 = (u1 + z1) ./ l11;
  vector[N] level = alpha[1] * w + alpha[2] * (a + (u0 + z0 - l10 .* b1) ./ l00 - centre);
  vector[N] growth = alpha[2] * (c + b1);
  vector[M] g = growth[subject];
  target += -sum(n) * log(sigma[1]) - p / 2 * (sum(syy) - dot_product(a, sy + r0) - dot_product(c, sty + r1))
            + (dot_self(u0) + dot_self(u1) - dot_self(z0) - dot_self(z1)) / 2 - sum(log(l00 .* l11))
            - N * (log(sigma[2] * sigma[3]) - log(k) / 2);
  target += sum(theta[last_piece]) + sum(level[left]) + dot_product(growth[left], end[left])
            - dot_product(exp(theta[piece] + level[subject] + g .* from), expm1(g .* span) ./ g);
  beta ~ normal(0, 100);
  sigma ~ normal(0, 10);
  alpha ~ normal(0, 10);
  theta ~ normal(0, 10);
}
