// Spillover: how far one source's effect reaches.
//
//   predictor[i] = offsets[i] + X[i] * beta + effect * kernel(distance[i]) * (distance[i] <= radius) + field[location[i]]
//
// The field is a Gaussian process with spherical correlation. The radius and the negative binomial's dispersion are
// summed out in the model block, and drawn in generated quantities.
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
  #include functions/spherical.stan
  #include functions/fields.stan
  #include functions/preconditioner.stan
}
data {
  #include data/outcome.stan
  #include data/source.stan
  // The field. For none, set M = J = Q = H = 0 and field_scale = 1, and leave the arrays empty.
  int<lower=0> M;                               // distinct locations
  array[M > 0 ? N : 0] int<lower=1, upper=M> location;  // each row's location
  #include data/knots.stan
  #include data/priors.stan
  #include data/spillover_priors.stan
  #include data/blocks.stan
  // For the sampler: the field's preconditioner. Any choice gives the same posterior. By hand: H = 0.
  int<lower=0> H;                               // combinations that the data pin
  matrix[J, H] guide;                           // their weights on the field at the knots, over their sds
  vector[H] guide_aim;                          // their values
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
  if (has_field && max(abs(knot_distance - knot_distance')) > 1e-6 * field_scale) reject("knot_distance must be symmetric");
  array[J * J] int knot_entry = triangle_positions(J);
  vector[(J * (J + 1)) %/% 2] knot_triangle;
  knot_triangle[knot_entry] = to_vector(knot_distance');
  array[Q * Q, M] int knot_pair = knot_pairs(nearest, M, J);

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
}
parameters {
  vector[P + 1] z;  // beta and the effect, before a block's shift and scale
  array[has_noise] real<lower=least(noise_var_prior), upper=most(noise_var_prior)> noise_var;  // Gaussian noise variance
  array[has_dispersion && (K > 1 || is_continuous)] real<lower=dial_bounds[1], upper=dial_bounds[2]> dial;  // auxiliary to r
  array[has_field] real<lower=least(spatial_var_prior), upper=most(spatial_var_prior)> spatial_var;  // the field's variance
  array[has_field] real<lower=least(spatial_decay_prior), upper=most(spatial_decay_prior)> scaled_decay;  // decay * field_scale
  vector[J] knot_x;                   // the field at the knots, whitened and preconditioned
  vector[Q > 0 ? M : 0] remainder_z;  // what the knots leave out, standardised
}
transformed parameters {
  vector[M] field;  // the spatial process at each location
  vector[Q > 0 ? J : 0] knot_field;
  real knot_log_density = 0;
  if (has_field) {
    real decay = scaled_decay[1] / field_scale;
    real field_sd = sqrt(spatial_var[1]);
    matrix[J, J] factor = knot_factor(SPHERICAL_FIELD(), decay, knot_triangle, knot_entry, J);
    matrix[J, H] loading;
    if (H > 0) loading = field_sd * (guide' * factor)';
    vector[J + 1] white = precondition(knot_x, loading, guide_aim);
    knot_log_density = white[J + 1];
    if (Q > 0) {
      knot_field = field_sd * (factor * white[1:J]);
      matrix[M, 2] kriged = krige(SPHERICAL_FIELD(), decay, knot_field, knot_distance, nearest, nearest_distance, knot_pair);
      field = kriged[:, 1] + field_sd * sqrt(kriged[:, 2]) .* remainder_z;
    } else {
      field = field_sd * (factor * white[1:J]);
    }
  }
}
model {
  #include likelihood/spillover.stan
  target += log_total(joint);
  if (is_continuous) target += prior_lpdf(nuisance[1] | noise_var_prior);
  if (has_field) {
    target += knot_log_density;
    remainder_z ~ std_normal();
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
  real log_density;                      // with no field: the model block's, for a sampler that skips it
  {
    #include likelihood/spillover.stan
    log_density = log_total(joint) + (is_continuous ? prior_lpdf(nuisance[1] | noise_var_prior) : 0);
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
