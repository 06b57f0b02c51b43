// Spillover with a field over many locations.
//
//   predictor[i] = offsets[i] + X[i] * beta + effect * kernel(distance[i]) * (distance[i] <= radius) + field[location[i]]
//
// It is the model of spillover.stan, but the field at each location depends on a few neighbours alone. Unlike knots,
// that keeps its correlation at short range, and the cost grows in proportion to the locations.
functions {
  #include functions/priors.stan
  #include functions/ties.stan
  #include functions/families.stan
  #include functions/dispersion.stan
  #include functions/kernels.stan
  #include functions/radius.stan
  #include functions/intervals.stan
  #include functions/source.stan
  #include functions/blocks.stan
  #include functions/states.stan
  #include functions/segments.stan
  #include functions/spherical.stan
  #include functions/neighbours.stan
  #include functions/neighbour_field.stan
}
data {
  #include data/outcome.stan

  #include data/source.stan

  #include data/neighbours.stan

  #include data/priors.stan
  #include data/spillover_priors.stan

  #include data/blocks.stan
}
transformed data {
  int has_field = M > 0;
  int has_noise = family == GAUSSIAN();
  int has_dispersion = family == NEGATIVE_BINOMIAL();
  int K = count_nuisance(family, dispersion_bounds);  // values of the nuisance that are summed over
  int is_continuous = has_noise || (has_dispersion && dispersion_bounds[1] == 0);  // the nuisance has noise_var_prior
  vector[2] dial_bounds = auxiliary_bounds(family, dispersion_bounds, noise_var_prior);
  matrix[rows(tally(family, y)), 2] counts = tally(family, y);
  if (!suits_family(family, y, trials)) reject("y is impossible in this family, or trials is not all 1 outside the binomial");
  if (coef_centre[1] != 0) reject("coef_centre must start with 0");
  if (is_continuous && !is_prior(noise_var_prior)) reject("noise_var_prior is not a valid [family, a, b]");
  if (has_field && !is_prior(spatial_var_prior)) reject("spatial_var_prior is not a valid [family, a, b]");
  if (has_field && !is_prior(spatial_decay_prior)) reject("spatial_decay_prior is not a valid [family, a, b]");

  // The rows in order of distance, and the intervals of the radius between them
  array[N] int order = sort_indices_asc(distance);
  vector[N] sorted_distance = distance[order];
  vector[N] exposure = kernel_at(kernel, sorted_distance / distance_scale);
  vector[N] y_sorted = y[order];
  vector[N] trials_sorted = trials[order];
  vector[N] offsets_sorted = offsets[order];
  matrix[N, P] X_sorted = X[order];
  array[size(location)] int location_sorted = has_field ? location[order] : location;
  vector[2] support = radius_support(radius_prior, radius_bounds);
  int C = size(first_outside(sorted_distance, support));  // intervals
  array[C] int beyond = first_outside(sorted_distance, support);
  vector[C + 1] edge = interval_edges(sorted_distance, beyond, support);
  array[G + 1] int first = block_starts(edge, block_cuts);
  vector[C] log_prior = interval_log_prior(edge, radius_prior, support);
  vector[G] log_jacobian;
  for (g in 1:G) log_jacobian[g] = sum(log(diagonal(block_scale[g])));
  vector[P + 1] to_intercept = append_row(intercept, 0);

  // The field's kriging weights
  array[V + 1] int wave_start = starts_of(wave_size);
  array[B * M] int parent;
  matrix[(B + 1) * M, T] kriging;
  if (has_field) {
    array[(B + 1) * M] int member = members_of(neighbour, M);
    parent = parents_of(member, M);
    kriging = kriging_table(exp(log_decay_grid) / field_scale, member, member_distances(position, member));
  }
}
parameters {
  vector[P + 1] z;  // beta and the effect, before a block's shift and scale
  array[has_noise] real<lower=least(noise_var_prior), upper=most(noise_var_prior)> noise_var;  // Gaussian noise variance
  array[has_dispersion && (K > 1 || is_continuous)] real<lower=dial_bounds[1], upper=dial_bounds[2]> dial;  // auxiliary to r
  array[has_field] real<lower=least(spatial_var_prior), upper=most(spatial_var_prior)> spatial_var;  // the field's variance
  array[has_field] real<lower=least(spatial_decay_prior), upper=most(spatial_decay_prior)> scaled_decay;  // decay * field_scale
  vector[M] field_x;  // the field at each place, partially centred
}
transformed parameters {
  vector[M] field;  // the spatial process at each location
  real field_log_density = 0;
  if (has_field) {
    vector[(B + 1) * M] at_decay = kriging * grid_weights(log(scaled_decay[1]), log_decay_grid);
    vector[M + 1] by_place = neighbour_field(field_x, at_decay, spatial_var[1], hint, hint_precision, parent, wave_start);
    field = by_place[place];
    field_log_density = by_place[M + 1];
  }
}
model {
  #include likelihood/spillover.stan
  target += log_total(joint);
  if (is_continuous) target += prior_lpdf(nuisance[1] | noise_var_prior);
  if (has_field) {
    target += field_log_density;
    spatial_var[1] ~ prior(spatial_var_prior);
    scaled_decay[1] ~ prior(spatial_decay_prior);
  }
}
generated quantities {
  vector[P] beta;                        // coefficients of X
  real effect;                           // the source's effect on the predictor, at distance 0
  real radius;                           // how far the effect reaches, in your unit
  array[has_dispersion] real dispersion; // the negative binomial's r
  array[has_field] real spatial_decay;   // the field's decay, per your unit; its range is the inverse
  {
    #include likelihood/spillover.stan
    matrix[C, K] state = state_rng(joint);
    vector[C] interval = state * rep_vector(1, K);
    real drawn_nuisance = sum(state * nuisance);
    vector[P + 1] coef = block_coefficients(z, block_shift, block_scale, first, interval);
    beta = coef[1:P] - intercept * (field_mean + log_dispersion(family, drawn_nuisance));
    effect = coef[P + 1];
    radius = radius_rng(dot_product(interval, head(edge, C)), dot_product(interval, fmin(tail(edge, C), 1e300)), radius_prior, support);
    if (has_dispersion) dispersion[1] = drawn_nuisance;
    if (has_field) spatial_decay[1] = scaled_decay[1] / field_scale;
  }
}
