// A study with one radius around many sources.
//
//   predictor[i] = offsets[i] + X[i] * beta + groups + field + stratum's level + exposure[j] * (Z[j] * effect),  j = location[i]
//   exposure[j] = the sum of pair_weight over the sources within the radius of j
//
// That sum jumps with the radius, which is therefore summed out in the model block, and drawn in generated quantities.
// A smooth exposure multiplies each weight by the spherical curve at distance / radius, and its radius is sampled.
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
  #include functions/radius.stan
  #include functions/intervals.stan
  #include functions/level_intervals.stan
  #include functions/blocks.stan
  #include functions/states.stan
  #include functions/transforms.stan
  #include functions/neighbours.stan
  #include functions/neighbour_field.stan
  #include functions/groups.stan
  #include functions/logistic.stan
  #include functions/tracking.stan
}
data {
  #include data/parts.stan

  #include data/outcome.stan

  #include data/pairs.stan
  real<lower=0> pair_limit;                     // every source this near a location is among its pairs
  vector<lower=0>[part(parts, WEIGHTS()) ? sum(reach) : 0] pair_weight;  // how much each counts, as pair_distance

  int<lower=0, upper=D - 1> near_columns;       // Z's last, which are for `near`; in a before-and-after study the rest are 0 before
  vector<lower=0>[2] radius_bounds;             // least and greatest radius, in your unit; both equal to a fixed one

  #include data/background.stan

  #include data/priors.stan
  #include data/effect_priors.stan
  vector[radius_bounds[1] < radius_bounds[2] ? 3 : 0] radius_prior;  // cut off at radius_bounds; [5, 0, 1] and a beta are stretched over them

  // For the sampler: blocks of radii, each with its own map from z to (beta, effect), so that their modes
  // coincide. Any choice gives the same posterior. By hand, and for a fixed or smooth radius: G = 1, no cuts, zeros and
  // the identity.
  int<lower=1> G;                               // blocks
  vector[G - 1] block_cuts;                     // increasing radii that separate them, each one of pair_distance
  int<lower=P + D, upper=P + D + 1> Q;          // the length of z: P + D, and 1 more to track a summed radius for the background
  array[G] vector[Q] block_shift;               // beta, the effects and that tracker at z = 0
  array[G] matrix[Q, Q] block_scale;            // lower triangular, with a positive diagonal
  array[Q > P + D ? G : 0] vector[sum(reach)] block_score;  // of each pair's distance, as in tracking.stan; zeros will do
  array[G] int<lower=0, upper=1> block_follows; // 1 if the background follows the tracker
}
transformed data {
  int is_fixed = radius_bounds[1] == radius_bounds[2];
  int is_summed = !is_fixed && !smooth;
  int has_smooth_radius = !is_fixed && smooth;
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
  if (radius_bounds[1] > radius_bounds[2]) reject("radius_bounds must not decrease");
  vector[2] support = is_fixed ? radius_bounds : radius_support(radius_prior, radius_bounds);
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
  vector[M] fixed_count = count_within(radius_bounds[2], pair_distance, weight, pair_start);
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

  // The intervals of the radius. There is just one unless it is summed over them.
  array[is_summed ? S : 0] int nearest_first = sort_indices_asc(head(pair_distance, is_summed ? S : 0));
  vector[size(nearest_first)] sorted_distance = pair_distance[nearest_first];
  int C = is_summed ? size(first_outside(sorted_distance, support)) : 1;  // intervals
  array[C] int beyond;
  array[size(nearest_first)] int leaving;
  vector[C + 1] edge;
  array[G + 1] int first = rep_array(1, G + 1);
  vector[C] log_prior;
  vector[G] log_jacobian;
  int is_tracked = is_summed && has_background;
  if (Q != P + D + is_tracked) reject("Q does not suit the radius and the background");
  matrix[is_tracked ? C : 0, 2] scores;
  if (is_summed) {
    beyond = first_outside(sorted_distance, support);
    leaving = levels_before(reach)[nearest_first];
    edge = interval_edges(sorted_distance, beyond, support);
    first = block_starts(edge, block_cuts);
    log_prior = interval_log_prior(edge, radius_prior, support);
    for (g in 1:G) log_jacobian[g] = sum(log(diagonal(block_scale[g])));
    for (g in 1:(is_tracked ? G : 0)) {
      int from = first[g];
      int to = first[g + 1] - 1;
      if (from <= to) scores[from:to] = interval_scores(block_score[g, nearest_first], beyond[from:to]);
    }
  } else {
    if (G > 1) reject("G must be 1 unless the radius is summed out");
    first[2] = 2;
  }

  // With few coefficients, a Gaussian outcome needs no pass over the pairs. Taking `beta_start` from beta avoids cancellation.
  int by_products = is_summed && has_noise && !has_background && D * (1 + P + D) <= 30;
  vector[P] beta_start = head(block_shift[1], P);
  matrix[by_products ? C : 0, D * (1 + P + D)] multipliers;
  if (by_products) {
    matrix[N, 1 + P] columns = append_col(y - offsets - X * beta_start, X)[order];
    multipliers = gain_multipliers(columns, rep_matrix(level_exposure, D) .* Z[home], row_start, home, leaving, beyond);
  }
}
parameters {
  vector[Q] z;  // beta, the effects and any tracker of the radius, before their shift and scale
  array[has_noise] real<lower=least(noise_var_prior), upper=most(noise_var_prior)> noise_var;  // Gaussian noise variance
  array[has_dispersion && (K > 1 || is_continuous)] real<lower=dial_bounds[1], upper=dial_bounds[2]> dial;  // auxiliary to r
  array[has_smooth_radius] real<lower=support[1], upper=support[2]> smooth_radius;  // a single radius that is sampled
  vector[random_terms] group_var_z;  // the groups' variances, unbounded
  vector[levels] group_x;            // each level's effect, partially centred
  array[has_field] real<lower=least(spatial_var_prior), upper=most(spatial_var_prior)> spatial_var;  // the field's variance
  array[has_field] real<lower=least(spatial_decay_prior), upper=most(spatial_decay_prior)> scaled_spatial_decay;  // times spatial_scale
  vector[U] place_x;                 // the field at each place, partially centred
}
transformed parameters {
  real field_log_density = 0;  // the radius has no field, but every fit of Buffers has this column
  vector[random_terms] group_var;  // the variance of each grouping term's effects
  for (a in 1:random_terms) group_var[a] = positive_value(group_var_z[a], group_var_prior[a]);
}
model {
  #include likelihood/study_radius.stan
  target += log_total(joint);
  if (is_continuous) target += prior_lpdf(nuisance[1] | noise_var_prior);
  if (has_smooth_radius) target += radius_log_density(smooth_radius[1], radius_prior, support);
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
  vector[D - near_columns] effect;       // coefficients of Z, per unit of exposure
  vector[near_columns] near;             // the difference that is there both before and after, per unit of exposure
  vector[1] radius;                      // in your unit
  array[has_dispersion] real dispersion; // the negative binomial's r
  vector[random_levels] group_effect;    // of each level of the grouping terms
  vector[levels - random_levels] stratum_level;  // of each stratum, if they are sampled
  vector[U] field;                       // the spatial process at each location
  array[has_field] real spatial_decay;   // the field's decay, per your unit; its range is the inverse
  real log_density;                      // with no smooth radius or background: the model block's, for a sampler that skips it
  {
    #include likelihood/study_radius.stan
    log_density = log_total(joint) + (is_continuous ? prior_lpdf(nuisance[1] | noise_var_prior) : 0);
    matrix[C, K] state = state_rng(joint);
    vector[C] interval = state * rep_vector(1, K);
    real drawn_nuisance = sum(state * nuisance);
    vector[Q] coef = block_coefficients(z, block_shift, block_scale, first, interval);
    if (P > 0) beta = head(coef, P) - intercept * log_dispersion(family, drawn_nuisance);
    effect = segment(coef, P + 1, D - near_columns);
    if (near_columns > 0) near = segment(coef, P + D - near_columns + 1, near_columns);
    if (has_dispersion) dispersion[1] = drawn_nuisance;
    vector[levels + 1] u = rep_vector(0, levels + 1);
    vector[U + 1] w = rep_vector(0, U + 1);
    for (g in 1:(has_background ? G : 0)) {
      real is_drawn = sum(interval[first[g]:(first[g + 1] - 1)]);
      u += is_drawn * block_groups[g];
      w += is_drawn * block_field[g];
    }
    if (random_terms > 0) group_effect = u[1:random_levels];
    if (ends_in_strata) stratum_level = u[(random_levels + 1):levels];
    if (has_field) {
      field = w[place];
      spatial_decay[1] = scaled_spatial_decay[1] / spatial_scale;
    }
    if (is_summed) {
      real right = dot_product(interval, fmin(tail(edge, C), 1e300));  // a bound may be infinite
      radius[1] = radius_rng(dot_product(interval, head(edge, C)), right, radius_prior, support);
    } else {
      radius[1] = radii[1];
    }
  }
}
