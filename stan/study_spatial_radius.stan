// A study with a radius around each location. With no background or weights it is the model of buffers.stan, in a form
// that also samples well when there is no effect.
//
//   predictor[i] = offsets[i] + X[i] * beta + groups + field + stratum's level + exposure[j] * (Z[j] * effect),  j = location[i]
//   exposure[j] = the sum of pair_weight over the sources within radius[j] of j
//   radius[j] = a + (b - a) * Phi(W[j] * radius_coef + the radius's own field at j)
//
// That sum jumps with the radius. So a small part of that field is independent between locations, and each one's level
// of exposure is summed out. A smooth exposure multiplies each weight by the spherical curve at distance / radius.
functions {
  #include functions/parts.stan
  #include functions/priors.stan
  #include functions/ties.stan
  #include functions/families.stan
  #include functions/dispersion.stan
  #include functions/segments.stan
  #include functions/spherical.stan
  #include functions/exposure.stan
  #include functions/levels.stan
  #include functions/states.stan
  #include functions/fields.stan
  #include functions/preconditioner.stan
  #include functions/logistic.stan
  #include functions/radius_field.stan
  #include functions/exposure_map.stan
  #include functions/transforms.stan
  #include functions/neighbours.stan
  #include functions/neighbour_field.stan
  #include functions/groups.stan
}
data {
  #include data/parts.stan

  #include data/outcome.stan

  #include data/pairs.stan
  real<lower=0> pair_limit;                     // every source this near a location is among its pairs
  vector<lower=0>[part(parts, WEIGHTS()) ? sum(reach) : 0] pair_weight;  // how much each counts, as pair_distance

  // The radius
  vector<lower=0>[2] radius_bounds;             // a and b, in your unit
  int<lower=1> R;                               // columns of W
  matrix[M, R] W;                               // covariates of the radius, with a first column of ones
  #include data/knots.stan

  #include data/background.stan

  #include data/priors.stan
  #include data/effect_priors.stan
  #include data/radius_field.stan

  // For the sampler: the map from z to the coefficients, which follows the radius. Any choice gives the same posterior.
  // By hand: E = 1, zeros throughout, and the identity for beta_scale.
  vector[M] map_score;                          // the arguments of effects_given()
  vector<lower=0>[M] map_weight;                // the same
  int<lower=1> E;                               // columns of map_absorbed
  matrix[M, E] map_absorbed;                    // the same
  vector[P] beta_shift;                         // beta = beta_shift + beta_scale * z - map_response * the expected effect
  matrix[P, P] beta_scale;                      // the same
  matrix[P, M] map_response;                    // the same
}
transformed data {
  int is_summed = !smooth;
  int has_noise = family == GAUSSIAN();
  int has_dispersion = family == NEGATIVE_BINOMIAL();
  int K = count_nuisance(family, dispersion_bounds);  // values of the nuisance that are summed over
  int is_continuous = has_noise || (has_dispersion && dispersion_bounds[1] == 0);  // the nuisance has noise_var_prior
  vector[2] dial_bounds = auxiliary_bounds(family, dispersion_bounds, noise_var_prior);
  matrix[rows(tally(family, y)), 2] counts = tally(family, y);
  if (!suits_family(family, y, trials)) reject("y is impossible in this family, or trials is not all 1 outside the binomial");
  if (coef_centre[1] != 0) reject("coef_centre must start with 0");
  if (is_continuous && !is_prior(noise_var_prior)) reject("noise_var_prior is not a valid [family, a, b]");
  if (sum(parts) > part(parts, WEIGHTS())) reject("parts asks for one that this version lacks");
  if (radius_bounds[2] > pair_limit) reject("radius_bounds goes beyond pair_limit. To widen it, list the further pairs");
  if (!is_prior(radius_sd_prior)) reject("radius_sd_prior is not a valid [family, a, b]");
  if (least(radius_sd_prior) >= 1) reject("radius_sd_prior must have mass below 1");
  if (!is_prior(radius_decay_prior)) reject("radius_decay_prior is not a valid [family, a, b]");
  if (radius_bounds[1] >= radius_bounds[2]) reject("radius_bounds must increase");
  if (max(abs(knot_distance - knot_distance')) > 1e-6 * field_scale) reject("knot_distance must be symmetric");
  vector[P + D] to_intercept = append_row(intercept, rep_vector(0, D));

  // The background: each level's and each place's rows, and the field's kriging weights
  int has_field = U > 0;
  int has_background = has_field || A > 0;
  int random_terms = A - ends_in_strata;
  int levels = sum(group_levels);
  int random_levels = sum(head(group_levels, random_terms));
  for (a in 1:random_terms) if (!is_prior(group_var_prior[a])) reject("group_var_prior is not a valid [family, a, b]");
  if (has_field && !is_prior(spatial_var_prior)) reject("spatial_var_prior is not a valid [family, a, b]");
  if (has_field && !is_prior(spatial_decay_prior)) reject("spatial_decay_prior is not a valid [family, a, b]");
  array[A + 1] int term_start = starts_of(group_levels);
  array[levels] int group_size = count_each(group, levels);
  array[A * N] int by_level = rows_by_level(group, N);
  array[size(row_place)] int by_place = sort_indices_asc(row_place);
  array[U + 1] int place_start = starts_of(count_each(row_place, U));
  array[V + 1] int wave_start = starts_of(wave_size);
  array[B * U] int parent;
  matrix[(B + 1) * U, T] kriging;
  if (has_field) {
    array[(B + 1) * U] int member = members_of(neighbour, U);
    parent = parents_of(member, U);
    kriging = kriging_table(exp(log_decay_grid) / spatial_scale, member, member_distances(position, member));
  }

  // The pairs of a location and a source, and the rows in order of location
  int S = sum(reach);  // pairs
  array[M + 1] int pair_start = starts_of(reach);
  array[S] int pair_home = owners(reach);
  vector[S] weight = part(parts, WEIGHTS()) ? pair_weight : rep_vector(1, S);
  if (!is_nearest_first(pair_distance, pair_home)) reject("pair_distance must increase within each location");
  array[N] int order = sort_indices_asc(location);
  vector[N] y_sorted = y[order];
  vector[N] trials_sorted = trials[order];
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

  // The radius's field. For the sampler: strong data fix its variance times its decay far better than either, so with a
  // preconditioner the sampler moves that product, the roughness. Otherwise `roughness` is the scaled decay itself.
  int moves_product = H > 0 && is_inf(most(radius_decay_prior));
  int has_remainder = smooth && Q > 0;
  array[J * J] int knot_entry = triangle_positions(J);
  vector[(J * (J + 1)) %/% 2] knot_triangle;
  knot_triangle[knot_entry] = to_vector(knot_distance');
  array[Q * Q, M] int knot_pair = knot_pairs(nearest, M, J);
  matrix[L, 3] level_range;
  if (is_summed) level_range = level_ranges(pair_distance, reach, radius_bounds);
}
parameters {
  vector[P + D] z;  // beta and the effects, before their map
  array[has_noise] real<lower=least(noise_var_prior), upper=most(noise_var_prior)> noise_var;  // Gaussian noise variance
  array[has_dispersion && (K > 1 || is_continuous)] real<lower=dial_bounds[1], upper=dial_bounds[2]> dial;  // auxiliary to r
  array[1] real<lower=least(radius_sd_prior), upper=fmin(most(radius_sd_prior), 1)> radius_sd;  // the field's sd, on the probit scale
  array[1] real<lower=least(radius_decay_prior), upper=most(radius_decay_prior)> roughness;
  vector[R + J] field_x;                      // radius_coef and the field at the knots, whitened and preconditioned
  vector[has_remainder ? M : 0] remainder_z;  // what the knots leave out, standardised
  vector[random_terms] group_var_z;  // the groups' variances, unbounded
  vector[levels] group_x;            // each level's effect, partially centred
  array[has_field] real<lower=least(spatial_var_prior), upper=most(spatial_var_prior)> spatial_var;  // the field's variance
  array[has_field] real<lower=least(spatial_decay_prior), upper=most(spatial_decay_prior)> scaled_spatial_decay;  // times spatial_scale
  vector[U] place_x;                 // the field at each place, partially centred
}
transformed parameters {
  vector[R] radius_coef;  // coefficients of W, on the probit scale
  vector[J] knot_field;
  array[1] real scaled_decay;
  real field_log_density = 0;
  vector[random_terms] group_var;  // the variance of each grouping term's effects
  for (a in 1:random_terms) group_var[a] = positive_value(group_var_z[a], group_var_prior[a]);
  {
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
  #include likelihood/study_spatial_radius.stan
  target += log_total(joint);
  if (is_continuous) target += prior_lpdf(nuisance[1] | noise_var_prior);
  target += field_log_density;  // of radius_coef and the field
  if (has_remainder) remainder_z ~ std_normal();
  radius_sd[1] ~ prior(radius_sd_prior);
  target += prior_lpdf(scaled_decay[1] | radius_decay_prior);
  if (moves_product) target += -2 * log(radius_sd[1]);  // the Jacobian
  for (a in 1:random_terms) {
    group_var[a] ~ prior(group_var_prior[a]);
    target += positive_log_slope(group_var_z[a], group_var_prior[a]) - 0.5 * group_levels[a] * log(group_var[a]);
  }
  if (has_field) {
    spatial_var[1] ~ prior(spatial_var_prior);
    scaled_spatial_decay[1] ~ prior(spatial_decay_prior);
  }
}
generated quantities {
  vector[P] beta;                        // coefficients of X
  vector[D] effect;                      // coefficients of Z, per unit of exposure
  vector[M] radius;                      // of each location, in your unit
  array[has_dispersion] real dispersion; // the negative binomial's r
  array[1] real radius_decay;            // the decay of the field's correlation, per your unit
  vector[random_levels] group_effect;    // of each level of the grouping terms
  vector[levels - random_levels] stratum_level;  // of each stratum, if they are sampled
  vector[U] field;                       // the spatial process at each location
  array[has_field] real spatial_decay;   // the field's decay, per your unit; its range is the inverse
  real log_density;                      // with no background: the model block's, for a sampler that skips it
  {
    #include likelihood/study_spatial_radius.stan
    log_density = log_total(joint) + field_log_density + prior_lpdf(radius_sd[1] | radius_sd_prior)
                  + prior_lpdf(scaled_decay[1] | radius_decay_prior) - 2 * moves_product * log(radius_sd[1]);
    if (is_continuous) log_density += prior_lpdf(nuisance[1] | noise_var_prior);
    if (has_remainder) log_density += std_normal_lpdf(remainder_z);
    matrix[1, K] state = state_rng(joint);
    real drawn_nuisance = sum(state * nuisance);
    if (P > 0) beta = head(sampled, P) - intercept * log_dispersion(family, drawn_nuisance);
    effect = tail(sampled, D);
    if (has_dispersion) dispersion[1] = drawn_nuisance;
    radius_decay[1] = scaled_decay[1] / field_scale;
    if (random_terms > 0) group_effect = u[1:random_levels];
    if (ends_in_strata) stratum_level = u[(random_levels + 1):levels];
    if (has_field) {
      field = w[place];
      spatial_decay[1] = scaled_spatial_decay[1] / spatial_scale;
    }
    if (is_summed) {
      vector[L] log_chance = rep_vector(0, L);
      for (k in 1:K) log_chance += state[1, k] * level_weight[k];
      vector[L] chosen = segment_choices_rng(log_chance, level_start, home);
      vector[M] low = segment_sums(chosen .* level_range[:, 1], level_start);
      vector[M] width = segment_sums(chosen .* level_range[:, 2], level_start);
      radius = radius_at(within_level_rng(probit, low, width), radius_bounds);
    } else {
      radius = radii;
    }
  }
}
