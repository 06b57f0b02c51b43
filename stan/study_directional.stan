// A study of a source whose reach varies with direction. With no background it is the model of directional.stan, in a
// form that also samples well when there is no effect.
//
//   predictor[i] = offsets[i] + X[i] * beta + groups + field + stratum's level
//                  + effect * kernel(distance[i]) * (distance[i] <= R(angle[i]))
//   log R(angle) = log(base_radius) + eta(angle)
//
// eta is a Gaussian process on the circle, carried by knots. What the knots leave out is independent between
// rows and integrated out, so each row's likelihood is a mixture of inside and outside.
functions {
  #include functions/priors.stan
  #include functions/ties.stan
  #include functions/families.stan
  #include functions/dispersion.stan
  #include functions/spherical.stan
  #include functions/logistic.stan
  #include functions/circle.stan
  #include functions/edge.stan
  #include functions/exposure_map.stan
  #include functions/preconditioner.stan
  #include functions/states.stan
  #include functions/segments.stan
  #include functions/transforms.stan
  #include functions/neighbours.stan
  #include functions/neighbour_field.stan
  #include functions/groups.stan
}
data {
  #include data/parts.stan

  #include data/outcome.stan

  #include data/directions.stan

  #include data/background.stan

  #include data/priors.stan
  #include data/directional_priors.stan

  // For the sampler: the map from z to the coefficients, which follows the radius. Any choice gives the same posterior.
  // By hand: E = 1, other zeros, and the identity for beta_scale.
  real<lower=0> map_softness;                   // widens the edge in the expected exposure: an sd in log distance; 0.2
  vector[N] map_log_odds;                       // what each row's outcome adds there to its log odds of being inside
  vector[N] map_score;                          // the arguments of effects_given()
  vector<lower=0>[N] map_weight;                // the same
  int<lower=1> E;                               // columns of map_absorbed
  matrix[N, E] map_absorbed;                    // the same
  vector[P] beta_shift;                         // beta = beta_shift + beta_scale * z - map_response * the expected effect
  matrix[P, P] beta_scale;                      // the same
  matrix[P, N] map_response;                    // the same

  // For the sampler: a pseudo-observation of log(R / distance_scale) at each knot, for partial centring. By hand: zeros.
  vector[J] knot_seen;                          // its value
  vector<lower=0>[J] knot_precision;            // and its precision
}
transformed data {
  int has_noise = family == GAUSSIAN();
  int has_dispersion = family == NEGATIVE_BINOMIAL();
  int K = count_nuisance(family, dispersion_bounds);  // values of the nuisance that are summed over
  int is_continuous = has_noise || (has_dispersion && dispersion_bounds[1] == 0);  // the nuisance has noise_var_prior
  vector[2] dial_bounds = auxiliary_bounds(family, dispersion_bounds, noise_var_prior);
  matrix[rows(tally(family, y)), 2] counts = tally(family, y);
  if (!suits_family(family, y, trials)) reject("y is impossible in this family, or trials is not all 1 outside the binomial");
  if (coef_centre[1] != 0) reject("coef_centre must start with 0");
  if (is_continuous && !is_prior(noise_var_prior)) reject("noise_var_prior is not a valid [family, a, b]");
  if (sum(parts) > 0) reject("parts asks for one that this version lacks");
  if (!is_prior(base_radius_prior)) reject("base_radius_prior is not a valid [family, a, b]");
  if (least(base_radius_prior) >= 1) reject("base_radius_prior is of base_radius / distance_scale, which is below 1");
  if (!is_prior(radius_var_prior)) reject("radius_var_prior is not a valid [family, a, b]");
  if (!is_prior(radius_decay_prior)) reject("radius_decay_prior is not a valid [family, a, b]");
  vector[P + 1] to_intercept = append_row(intercept, 0);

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

  int has_edge = kernel != SPHERICAL_KERNEL();
  vector[N] d = distance / distance_scale;
  vector[N] log_d = log(fmax(d, 1e-30));
  vector[N] exposure = directional_kernel(kernel, d);

  // The nodes of krige_circle(), and where each row lies between them
  int H = rows(circle_nodes(knot_angle));  // nodes
  vector[H] node = circle_nodes(knot_angle);
  vector[H] gap = arcs_to_next(node);
  matrix[J, J] knot_arc = arcs(to_radians(knot_angle), to_radians(knot_angle));
  matrix[J, H] knot_node_arc = arcs(to_radians(knot_angle), node);
  array[H] int node_knot;
  for (h in 1:H) {
    vector[J] to_knots = knot_node_arc[:, h];
    node_knot[h] = sort_indices_asc(to_knots)[1];
  }
  array[N] int before = node_before(to_radians(angle), node);
  vector[N] past = pi() - abs(pi() - abs(to_radians(angle) - node[before]));
}
parameters {
  vector[P + 1] z;  // beta and the effect, before their map
  array[has_noise] real<lower=least(noise_var_prior), upper=most(noise_var_prior)> noise_var;  // Gaussian noise variance
  array[has_dispersion && (K > 1 || is_continuous)] real<lower=dial_bounds[1], upper=dial_bounds[2]> dial;  // auxiliary to r
  real<lower=least(base_radius_prior), upper=fmin(most(base_radius_prior), 1)> scaled_base;  // base_radius / distance_scale
  real<lower=least(radius_var_prior), upper=most(radius_var_prior)> radius_var;  // the variance of log R around the circle
  real<lower=least(radius_decay_prior), upper=most(radius_decay_prior)> radius_decay;  // the decay of its correlation, per radian
  vector[J] knot_x;  // eta at the knots, whitened and partially centred
  vector[random_terms] group_var_z;  // the groups' variances, unbounded
  vector[levels] group_x;            // each level's effect, partially centred
  array[has_field] real<lower=least(spatial_var_prior), upper=most(spatial_var_prior)> spatial_var;  // the field's variance
  array[has_field] real<lower=least(spatial_decay_prior), upper=most(spatial_decay_prior)> scaled_spatial_decay;  // times spatial_scale
  vector[U] place_x;                 // the field at each place, partially centred
}
transformed parameters {
  vector[random_terms] group_var;  // the variance of each grouping term's effects
  for (a in 1:random_terms) group_var[a] = positive_value(group_var_z[a], group_var_prior[a]);
}
model {
  #include likelihood/study_directional.stan
  target += log_sum_exp(joint);
  if (is_continuous) target += prior_lpdf(nuisance[1] | noise_var_prior);
  target += white[J + 1];
  scaled_base ~ prior(base_radius_prior);
  radius_var ~ prior(radius_var_prior);
  radius_decay ~ prior(radius_decay_prior);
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
  real effect;                           // the source's effect on the predictor, where the kernel is 1
  real base_radius;                      // the radius where eta is 0, in your unit
  vector[J] knot_radius;                 // the radius at each of knot_angle, in your unit
  vector[J] knot_value;                  // the standard normals behind those radii
  array[has_dispersion] real dispersion; // the negative binomial's r
  vector[random_levels] group_effect;    // of each level of the grouping terms
  vector[levels - random_levels] stratum_level;  // of each stratum, if they are sampled
  vector[U] field;                       // the spatial process at each location
  array[has_field] real spatial_decay;   // the field's decay, per your unit; its range is the inverse
  real log_density;                      // with no background: the model block's, for a sampler that skips it
  {
    #include likelihood/study_directional.stan
    log_density = log_sum_exp(joint) + white[J + 1] + prior_lpdf(scaled_base | base_radius_prior)
                  + prior_lpdf(radius_var | radius_var_prior) + prior_lpdf(radius_decay | radius_decay_prior);
    if (is_continuous) log_density += prior_lpdf(nuisance[1] | noise_var_prior);
    real drawn_nuisance = sum(state_rng(to_matrix(joint')) * nuisance);
    if (has_dispersion) dispersion[1] = drawn_nuisance;
    if (P > 0) beta = sampled[1:P] - intercept * log_dispersion(family, drawn_nuisance);
    effect = sampled[P + 1];
    base_radius = distance_scale * scaled_base;
    knot_radius = base_radius * exp(eta_knots);
    knot_value = white[1:J];
    if (random_terms > 0) group_effect = u[1:random_levels];
    if (ends_in_strata) stratum_level = u[(random_levels + 1):levels];
    if (has_field) {
      field = w[place];
      spatial_decay[1] = scaled_spatial_decay[1] / spatial_scale;
    }
  }
}
