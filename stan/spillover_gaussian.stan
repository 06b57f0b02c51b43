// Spillover with a Gaussian outcome and a field, which is integrated out:
//
//   y ~ normal(offset + X * beta + effect * kernel(distance) * (distance <= radius), field covariance + noise)
//
// The coefficients are integrated out too and the radius is summed out, which leaves three parameters. Rows that
// share a location and a distance form a unit, and enter through their mean and their scatter about it. With B = 0
// the covariance between units is exact. Otherwise each unit is conditioned on B neighbours.
functions {
  #include functions/priors.stan
  #include functions/transforms.stan
  #include functions/ties.stan
  #include functions/kernels.stan
  #include functions/radius.stan
  #include functions/intervals.stan
  #include functions/segments.stan
  #include functions/spherical.stan
  #include functions/neighbours.stan
  #include functions/whitening.stan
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
  int is_exact = B == 0;
  if (!is_prior(noise_var_prior)) reject("noise_var_prior is not a valid [family, a, b]");
  if (!is_prior(spatial_var_prior)) reject("spatial_var_prior is not a valid [family, a, b]");
  if (!is_prior(spatial_decay_prior)) reject("spatial_decay_prior is not a valid [family, a, b]");
  array[3] vector[3] priors = {noise_var_prior, spatial_var_prior, spatial_decay_prior};

  // beta = coef_base + coef_map * standard normals. Z holds the predictors of those normals and then the outcome, as
  // means over each unit's rows.
  matrix[P, P] uncentre = uncentring(head(coef_centre, P));
  matrix[P, P] coef_map = diag_post_multiply(uncentre, head(coef_sd, P));
  vector[P] coef_base = uncentre * head(coef_mean, P);
  matrix[N, P + 1] Z_rows = append_col(X * coef_map, y - offsets - X * coef_base);
  array[N] int order = sort_indices_asc(unit);
  array[U] int unit_size = count_each(unit, U);
  array[U + 1] int unit_start = starts_of(unit_size);
  vector[U] sizes = to_vector(unit_size);
  matrix[U, P + 1] Z;
  for (p in 1:(P + 1)) Z[:, p] = segment_sums(Z_rows[order, p], unit_start) ./ sizes;
  matrix[P + 1, P + 1] scatter = crossprod(Z_rows - Z[unit]);

  // The intervals of the radius
  vector[U] sorted_distance = distance[order[unit_start[1:U]]];
  if (min(tail(sorted_distance, U - 1) - head(sorted_distance, U - 1)) < 0
      || max(abs(distance - sorted_distance[unit])) > 1e-6 * max(sorted_distance)) {
    reject("unit must number the rows in order of distance, and the rows of a unit must share their distance");
  }
  vector[U] exposure = kernel_at(kernel, sorted_distance / distance_scale);
  vector[2] support = radius_support(radius_prior, radius_bounds);
  int C = size(first_outside(sorted_distance, support));  // intervals
  array[C] int beyond = first_outside(sorted_distance, support);
  vector[C + 1] edge = interval_edges(sorted_distance, beyond, support);
  vector[C] right_edge = tail(edge, C);  // stanli 0.24: an index that was drawn must be a plain variable
  vector[C] log_prior = interval_log_prior(edge, radius_prior, support);

  // For the exact process, the distances between units
  matrix[is_exact ? U : 0, is_exact ? U : 0] unit_distance;
  matrix[is_exact ? U : 0, is_exact ? U : 0] lower_half;  // 1 on the diagonal and 2 below it
  if (is_exact) {
    for (j in 1:U) {
      unit_distance[:, j] = sqrt(rows_dot_self(position - rep_matrix(position[j], U)));
      lower_half[:, j] = append_row(rep_vector(0, j - 1), append_row(1, rep_vector(2, U - j)));
    }
  }

  // Otherwise the entries of the sparse whitening matrix
  int E = is_exact ? 0 : U * (B + 1);  // entries
  array[(B * (B + 1)) %/% 2] vector[U] apart;
  array[E] int entry_unit;
  array[E] int entry_member;
  array[E] int by_unit;    // each unit's entries together, with the member nearest the source first
  array[E] int by_member;  // all entries, in that order
  array[C] int entry_beyond = rep_array(1, C);
  if (!is_exact) {
    entry_member = members_of(neighbour, U);
    apart = member_distances(position, entry_member);
    for (e in 1:E) entry_unit[e] = (e - 1) % U + 1;
    vector[E] key = to_vector(entry_unit) * (U + B + 1) + to_vector(entry_member);
    by_unit = sort_indices_asc(key);  // CmdStan 2.39 sorts an expression wrongly, so it needs the variable
    by_member = sort_indices_asc(entry_member);
    entry_beyond = starts_of(count_each(entry_member, U + B))[beyond];
  }
  array[E] int unit_to_member = sort_indices_asc(by_unit)[by_member];
  vector[E] entry_exposure = append_row(exposure, rep_vector(0, B))[entry_member];
  matrix[U + B, P + 1] Z_padded = append_row(Z, rep_matrix(0, B, P + 1));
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
  vector[3] log_bayes_factor;            // for an effect, given this draw: at its prior's sd, at half and at twice
  real log_density;                      // the model block's, for a sampler that skips it
  {
    #include likelihood/spillover_gaussian.stan
    log_density = log_null + log_sum_exp(joint);
    noise_var = noise;
    spatial_var = variance;
    spatial_decay = decay;

    // The interval, then the effect given that, and then the coefficients given both
    int c = categorical_rng(softmax(joint));
    real effect_precision = information[c] + inv_square(coef_sd[P + 1]);
    effect = normal_rng((score[c] + coef_mean[P + 1] / square(coef_sd[P + 1])) / effect_precision, inv_sqrt(effect_precision));
    row_vector[P] normals = to_row_vector(normal_rng(fitted, 1));
    for (p in 1:P) {
      vector[C] by_interval = overlap[:, p];  // stanli 0.24: an index that was drawn must stand alone
      normals[p] -= effect * by_interval[c];
    }
    beta = coef_base + coef_map * mdivide_right_tri_low(normals, factor)';
    radius = radius_rng(edge[c], right_edge[c], radius_prior, support);

    for (w in 1:3) {
      real width = [1, 0.5, 2][w] * coef_sd[P + 1];
      log_bayes_factor[w] = log_sum_exp(log_prior + effect_gain(score, information, coef_mean[P + 1], width))
                            - log_sum_exp(log_prior);
    }
  }
}
