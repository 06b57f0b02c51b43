// Spillover with a Gaussian outcome and a field, which is integrated out:
//
//   y ~ normal(offset + X * beta + effect * kernel(distance) * (distance <= radius), field covariance + noise)
//
// The coefficients are integrated out too and the radius is summed out, which leaves three parameters. Rows that
// share a location and a distance form a unit, and enter through their mean and their scatter about it. With B = 0
// the covariance between units is exact. Otherwise each unit is conditioned on B neighbours.
functions {
  #include functions/priors.stan
  #include functions/kernels.stan
  #include functions/intervals.stan
  #include functions/fields.stan
  #include functions/neighbours.stan
  #include functions/segments.stan

  /** The log Bayes factor of an effect with a normal prior, whose log likelihood is score x - information x^2 / 2. */
  vector effect_gain(vector score, vector information, real mu, real sigma) {
    return 0.5 * (square(score + mu / square(sigma)) ./ (information + inv_square(sigma)) - square(mu / sigma)
                  - log1p(information * square(sigma)));
  }
}
data {
  int<lower=1> N;                               // rows
  int<lower=1> P;                               // columns of X
  vector[N] y;                                  // outcome
  vector[N] offsets;                            // added to the mean; zeros for none
  matrix[N, P] X;                               // predictors, with a first column of ones for an intercept

  #include data/source.stan

  // The field
  int<lower=2> U;                               // units
  array[N] int<lower=1, upper=U> unit;          // each row's, numbered in order of distance from the source
  matrix[U, 3] position;                        // their coordinates, in your unit; on a plane the third is 0
  int<lower=0> B;                               // neighbours of each unit; 0 for the exact process
  array[B, U] int<lower=0, upper=U> neighbour;  // those units, earlier in some one order; 0 where there are too few
  real<lower=0> field_scale;                    // usually the largest distance between locations

  // Priors. [family, a, b] is 1 normal, 2 gamma, 3 inverse gamma, 4 beta or 5 uniform, with its two parameters.
  vector[3] noise_var_prior;                    // published: [3, 0.01, 0.01]
  #include data/spillover_priors.stan
}
transformed data {
  if (coef_centre[1] != 0) reject("coef_centre must start with 0");
  if (!is_prior(noise_var_prior)) reject("noise_var_prior is not a valid [family, a, b]");
  if (!is_prior(spatial_var_prior)) reject("spatial_var_prior is not a valid [family, a, b]");
  if (!is_prior(spatial_decay_prior)) reject("spatial_decay_prior is not a valid [family, a, b]");
  if (has_ends(radius_prior) && radius_prior[3] > radius_bounds[2]) print("radius_prior is cut off at radius_bounds");
  vector[2] span = radius_support(radius_prior, radius_bounds);
  int is_exact = B == 0;
  array[3] vector[3] priors = {noise_var_prior, spatial_var_prior, spatial_decay_prior};

  // beta = coef_base + coef_map * standard normals. Z holds the predictors of those normals, and then the outcome.
  matrix[P, P] uncentre = identity_matrix(P) - one_hot_vector(P, 1) * head(coef_centre, P)';
  matrix[P, P] coef_map = diag_post_multiply(uncentre, head(coef_sd, P));
  vector[P] coef_base = uncentre * head(coef_mean, P);
  matrix[N, P + 1] Z_rows = append_col(X * coef_map, y - offsets - X * coef_base);
  array[N] int order = sort_indices_asc(unit);
  array[U] int unit_size = rep_array(0, U);
  for (i in 1:N) unit_size[unit[i]] += 1;
  array[U + 1] int unit_start = starts_of(unit_size);
  vector[U] sizes = to_vector(unit_size);
  matrix[U, P + 1] Z;
  for (p in 1:(P + 1)) Z[:, p] = segment_sums(Z_rows[order, p], unit_start) ./ sizes;
  matrix[P + 1, P + 1] scatter = crossprod(Z_rows - Z[unit]);

  vector[U] d = distance[order[unit_start[1:U]]];
  if (min(tail(d, U - 1) - head(d, U - 1)) < 0 || max(abs(distance - d[unit])) > 1e-6 * max(d)) {
    reject("unit must number the rows in order of distance, and the rows of a unit must share their distance");
  }
  vector[U] exposure = kernel_at(kernel, d / distance_scale);
  int C = size(first_outside(d, span));
  array[C] int beyond = first_outside(d, span);
  vector[C + 1] edge = interval_edges(d, beyond, span);
  vector[C] right_edge = tail(edge, C);
  vector[C] log_prior = interval_log_prior(edge, radius_prior, span);
  #include prepare/units.stan
}
parameters {
  vector[3] z;  // the noise variance, the field's variance and its scaled decay, unbounded
}
model {
  #include likelihood/spillover_gaussian.stan
  target += log_null + log_sum_exp(joint);
}
generated quantities {
  vector[P] beta;                        // coefficients of X
  real effect;                           // the source's effect on the mean, at distance 0
  real radius;                           // how far the effect reaches, in your unit
  real spatial_var;                      // the field's variance
  real spatial_decay;                    // its decay, per your unit; its range is the inverse
  real noise_var;                        // the noise variance
  vector[3] log_bayes_factor;            // for an effect, given those three: at its prior's sd, at half and at twice
  real log_density;
  {
    #include likelihood/spillover_gaussian.stan
    int c = categorical_rng(softmax(joint));
    real precision = information[c] + inv_square(coef_sd[P + 1]);
    effect = normal_rng((score[c] + coef_mean[P + 1] / square(coef_sd[P + 1])) / precision, inv_sqrt(precision));
    row_vector[P] normals = to_row_vector(normal_rng(fitted, 1));
    for (p in 1:P) {
      vector[C] own_overlap = overlap[:, p];
      normals[p] -= effect * own_overlap[c];
    }
    beta = coef_base + coef_map * mdivide_right_tri_low(normals, L)';
    radius = radius_rng(edge[c], right_edge[c], radius_prior, span);
    noise_var = theta[1];
    spatial_var = theta[2];
    spatial_decay = decay;
    log_density = log_null + log_sum_exp(joint);
    for (w in 1:3) {
      real width = [1, 0.5, 2][w] * coef_sd[P + 1];
      log_bayes_factor[w] = log_sum_exp(log_prior + effect_gain(score, information, coef_mean[P + 1], width))
                            - log_sum_exp(log_prior);
    }
  }
}
