// Buffers: an exposure radius around each location, with many sources.
//
//   predictor[i] = offsets[i] + X[i] * beta + exposure(j, radius[j]) * (Z[j] * effect),  j = location[i]
//   spatial radius[j] = a + (b - a) * Phi(W[j] * radius_coef + field[j])
//
// A count of sources jumps with the radius, so it is summed out: over the intervals of a single radius, or
// over each location's levels. For the latter the field has a small part that is independent between
// locations. A spherical exposure is smooth, and its radius is sampled.
//
// For weighted sources, see study_radius.stan and study_spatial_radius.stan.
functions {
  #include functions/priors.stan
  #include functions/ties.stan
  #include functions/families.stan
  #include functions/dispersion.stan
  #include functions/segments.stan
  #include functions/spherical.stan
  #include functions/exposure.stan
  #include functions/levels.stan
  #include functions/radius.stan
  #include functions/intervals.stan
  #include functions/level_intervals.stan
  #include functions/blocks.stan
  #include functions/states.stan
  #include functions/fields.stan
  #include functions/preconditioner.stan
  #include functions/logistic.stan
  #include functions/radius_field.stan
  int FIXED_RADIUS() { return 1; }
  int SINGLE_RADIUS() { return 2; }
  int SPATIAL_RADIUS() { return 3; }
}
data {
  #include data/outcome.stan

  #include data/pairs.stan

  // The radius
  int<lower=1, upper=3> kind;                   // 1 fixed, 2 single, 3 spatial
  vector<lower=0>[2] radius_bounds;             // a and b, in your unit; both equal to a fixed radius. A greater b needs more pairs

  // A spatial radius. Otherwise set R = J = Q = H = 0 and field_scale = 1, and leave the arrays empty.
  int<lower=0> R;                               // columns of W
  matrix[kind == SPATIAL_RADIUS() ? M : 0, R] W;  // covariates of the radius, with a first column of ones
  #include data/knots.stan

  #include data/priors.stan
  #include data/effect_priors.stan
  vector[3] radius_prior;                       // of a single radius, cut off at radius_bounds; [5, 0, 1] and a beta are stretched over them. Other radii: [5, 0, 1]
  #include data/radius_field.stan

  // For the sampler: blocks of a single radius, each with its own map from z to (beta, effect), so that their modes
  // coincide. Any choice gives the same posterior. By hand, and for other radii: G = 1, no cuts, zeros and the identity.
  int<lower=1> G;                               // blocks
  vector[G - 1] block_cuts;                     // increasing radii that separate them, each one of pair_distance
  array[G] vector[P + D] block_shift;           // (beta, effect) at z = 0
  array[G] matrix[P + D, P + D] block_scale;    // lower triangular, with a positive diagonal
}
transformed data {
  int is_single = kind == SINGLE_RADIUS();
  int is_spatial = kind == SPATIAL_RADIUS();
  int by_interval = !smooth && is_single;  // a single radius is summed out
  int by_level = !smooth && is_spatial;    // each location's level is summed out
  int is_summed = by_interval || by_level;
  int has_smooth_radius = smooth && is_single;
  int has_noise = family == GAUSSIAN();
  int has_dispersion = family == NEGATIVE_BINOMIAL();
  int K = count_nuisance(family, dispersion_bounds);  // values of the nuisance that are summed over
  int is_continuous = has_noise || (has_dispersion && dispersion_bounds[1] == 0);  // the nuisance has noise_var_prior
  vector[2] dial_bounds = auxiliary_bounds(family, dispersion_bounds, noise_var_prior);
  matrix[rows(tally(family, y)), 2] counts = tally(family, y);
  if (!suits_family(family, y, trials)) reject("y is impossible in this family, or trials is not all 1 outside the binomial");
  if (coef_centre[1] != 0) reject("coef_centre must start with 0");
  if (is_continuous && !is_prior(noise_var_prior)) reject("noise_var_prior is not a valid [family, a, b]");
  vector[2] support = is_single ? radius_support(radius_prior, radius_bounds) : radius_bounds;
  if (kind != FIXED_RADIUS() && has_ends(radius_prior) && radius_prior[3] < radius_bounds[2] && max(pair_distance) <= radius_prior[3]) {
    reject("radius_bounds goes beyond radius_prior and the last pair_distance. Narrow it too, or list the further pairs");
  }
  if (is_spatial) {
    if (has_ends(radius_prior) && (radius_prior[2] > radius_bounds[1] || radius_prior[3] < radius_bounds[2])) {
      reject("A spatial radius does not use radius_prior. Change radius_bounds or radius_coef_mean");
    }
    if (!is_prior(radius_sd_prior)) reject("radius_sd_prior is not a valid [family, a, b]");
    if (least(radius_sd_prior) >= 1) reject("radius_sd_prior must have mass below 1");
    if (!is_prior(radius_decay_prior)) reject("radius_decay_prior is not a valid [family, a, b]");
    if (radius_bounds[1] >= radius_bounds[2]) reject("radius_bounds must increase");
    if (max(abs(knot_distance - knot_distance')) > 1e-6 * field_scale) reject("knot_distance must be symmetric");
  }
  vector[P + D] to_intercept = append_row(intercept, rep_vector(0, D));

  // The pairs of a location and a source, and the rows in order of location
  int S = sum(reach);  // pairs
  array[M + 1] int pair_start = starts_of(reach);
  array[S] int pair_home = owners(reach);
  vector[S] weight = rep_vector(1, S);
  vector[M] fixed_count = count_within(radius_bounds[2], pair_distance, weight, pair_start);
  if (!is_nearest_first(pair_distance, pair_home)) reject("pair_distance must increase within each location");
  array[N] int order = sort_indices_asc(location);
  array[N] int location_sorted = location[order];
  vector[N] y_sorted = y[order];
  vector[N] trials_sorted = trials[order];
  vector[N] offsets_sorted = offsets[order];
  matrix[N, P] X_sorted = X[order];
  array[M] int row_count = count_each(location, M);
  array[M + 1] int row_start = starts_of(row_count);

  // Where the radius is summed out: each location's levels, and the cells, which pair a level with a row
  array[M] int level_count = is_summed ? count_levels(reach) : rep_array(0, M);
  int L = sum(level_count);  // levels
  array[L] int home = owners(level_count);
  array[M + 1] int level_start = starts_of(level_count);
  array[L] int unexposed = level_start[home];
  matrix[L, 2] totals = append_col(to_vector(row_count), segment_sums(y_sorted, row_start))[home];
  vector[L] level_exposure;
  if (is_summed) level_exposure = level_exposures(weight, reach, home);
  int has_cells = is_summed && (family == BINOMIAL() || has_dispersion);
  array[has_cells ? L : 0] int cell_count = row_count[head(home, has_cells ? L : 0)];
  array[size(cell_count) + 1] int cell_start = starts_of(cell_count);
  array[2, sum(cell_count)] int cell = {runs(row_start[home], cell_count), owners(cell_count)};

  // The intervals of a single radius. There is just one unless it is summed over them.
  array[by_interval ? S : 0] int nearest_first = sort_indices_asc(head(pair_distance, by_interval ? S : 0));
  vector[size(nearest_first)] sorted_distance = pair_distance[nearest_first];
  int C = by_interval ? size(first_outside(sorted_distance, support)) : 1;  // intervals
  array[C] int beyond;
  array[size(nearest_first)] int leaving;
  vector[C + 1] edge;
  array[G + 1] int first = rep_array(1, G + 1);
  vector[C] log_prior;
  vector[G] log_jacobian;
  if (by_interval) {
    beyond = first_outside(sorted_distance, support);
    leaving = levels_before(reach)[nearest_first];
    edge = interval_edges(sorted_distance, beyond, support);
    first = block_starts(edge, block_cuts);
    log_prior = interval_log_prior(edge, radius_prior, support);
    for (g in 1:G) log_jacobian[g] = sum(log(diagonal(block_scale[g])));
  } else {
    if (G > 1) reject("G must be 1 unless a single radius is summed out");
    first[2] = 2;
  }

  // With few coefficients, a Gaussian outcome needs no pass over the pairs. Taking `beta_start` from beta avoids cancellation.
  int by_products = by_interval && has_noise && D * (1 + P + D) <= 30;
  vector[P] beta_start = head(block_shift[1], P);
  matrix[by_products ? C : 0, D * (1 + P + D)] multipliers;
  if (by_products) {
    matrix[N, 1 + P] columns = append_col(y_sorted - offsets_sorted - X_sorted * beta_start, X_sorted);
    multipliers = gain_multipliers(columns, rep_matrix(level_exposure, D) .* Z[home], row_start, home, leaving, beyond);
  }

  // The radius's field. For the sampler: strong data fix its variance times its decay far better than either, so with a
  // preconditioner the sampler moves that product, the roughness. Otherwise `roughness` is the scaled decay itself.
  int moves_product = H > 0 && is_inf(most(radius_decay_prior));
  int has_remainder = smooth && Q > 0;
  array[J * J] int knot_entry = triangle_positions(J);
  vector[(J * (J + 1)) %/% 2] knot_triangle;
  knot_triangle[knot_entry] = to_vector(knot_distance');
  array[Q * Q, M] int knot_pair = knot_pairs(nearest, M, J);
  matrix[by_level ? L : 0, 3] level_range;
  if (by_level) level_range = level_ranges(pair_distance, reach, radius_bounds);
}
parameters {
  vector[P + D] z;  // beta and the effects, before their shift and scale
  array[has_noise] real<lower=least(noise_var_prior), upper=most(noise_var_prior)> noise_var;  // Gaussian noise variance
  array[has_dispersion && (K > 1 || is_continuous)] real<lower=dial_bounds[1], upper=dial_bounds[2]> dial;  // auxiliary to r
  array[has_smooth_radius] real<lower=support[1], upper=support[2]> smooth_radius;  // a single radius that is sampled
  array[is_spatial] real<lower=least(radius_sd_prior), upper=fmin(most(radius_sd_prior), 1)> radius_sd;  // the field's sd, on the probit scale
  array[is_spatial] real<lower=least(radius_decay_prior), upper=most(radius_decay_prior)> roughness;
  vector[R + J] field_x;                      // radius_coef and the field at the knots, whitened and preconditioned
  vector[has_remainder ? M : 0] remainder_z;  // what the knots leave out, standardised
}
transformed parameters {
  vector[R] radius_coef;  // coefficients of W, on the probit scale
  vector[J] knot_field;
  array[is_spatial] real scaled_decay;
  real field_log_density = 0;
  if (is_spatial) {
    scaled_decay[1] = moves_product ? roughness[1] / square(radius_sd[1]) : roughness[1];
    vector[R] sds = radius_coef_sd .* sqrt(1 - radius_coef_tied * square(radius_sd[1]));
    matrix[J, J] factor = knot_factor(EXPONENTIAL_FIELD(), scaled_decay[1] / field_scale, knot_triangle, knot_entry, J);
    matrix[R + J, H] loading;
    if (H > 0) loading = append_row(diag_pre_multiply(sds, guide[1:R]), radius_sd[1] * (guide[(R + 1):(R + J)]' * factor)');
    vector[R + J + 1] white = precondition(field_x, loading, guide_aim);
    field_log_density = white[R + J + 1];
    knot_field = radius_sd[1] * (factor * white[(R + 1):(R + J)]);
    radius_coef = radius_coef_mean + sds .* white[1:R];
    radius_coef[1] -= dot_product(radius_coef_centre, radius_coef);
  }
}
model {
  #include likelihood/buffers.stan
  target += log_total(joint);
  if (is_continuous) target += prior_lpdf(nuisance[1] | noise_var_prior);
  if (has_smooth_radius) target += radius_log_density(smooth_radius[1], radius_prior, support);
  if (is_spatial) {
    target += field_log_density;  // of radius_coef and the field
    if (has_remainder) remainder_z ~ std_normal();
    radius_sd[1] ~ prior(radius_sd_prior);
    target += prior_lpdf(scaled_decay[1] | radius_decay_prior);
    if (moves_product) target += -2 * log(radius_sd[1]);  // the Jacobian
  }
}
generated quantities {
  vector[P] beta;                        // coefficients of X
  vector[D] effect;                      // coefficients of Z, per unit of exposure
  vector[is_spatial ? M : 1] radius;     // in your unit: one, or one for each location
  array[has_dispersion] real dispersion; // the negative binomial's r
  array[is_spatial] real radius_decay;   // the decay of the field's correlation, per your unit
  real log_density;                      // with no field or smooth radius: the model block's, for a sampler that skips it
  {
    #include likelihood/buffers.stan
    log_density = log_total(joint) + (is_continuous ? prior_lpdf(nuisance[1] | noise_var_prior) : 0);
    matrix[C, K] state = state_rng(joint);
    vector[C] interval = state * rep_vector(1, K);
    real drawn_nuisance = sum(state * nuisance);
    vector[P + D] coef = block_coefficients(z, block_shift, block_scale, first, interval);
    beta = head(coef, P) - intercept * log_dispersion(family, drawn_nuisance);
    effect = tail(coef, D);
    if (has_dispersion) dispersion[1] = drawn_nuisance;
    if (is_spatial) radius_decay[1] = scaled_decay[1] / field_scale;
    if (by_interval) {
      real right = dot_product(interval, fmin(tail(edge, C), 1e300));  // a bound may be infinite
      radius[1] = radius_rng(dot_product(interval, head(edge, C)), right, radius_prior, support);
    } else if (by_level) {
      vector[L] log_chance = rep_vector(0, L);
      for (k in 1:K) log_chance += state[1, k] * level_weight[k];
      vector[L] chosen = segment_choices_rng(log_chance, level_start, home);
      vector[M] low = segment_sums(chosen .* level_range[:, 1], level_start);
      vector[M] width = segment_sums(chosen .* level_range[:, 2], level_start);
      radius = radius_at(within_level_rng(probit, low, width), radius_bounds);
    } else {
      radius = head(radii, rows(radius));
    }
  }
}
