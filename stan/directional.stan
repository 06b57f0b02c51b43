// Directional: a source's reach that varies with direction.
//
//   predictor[i] = offsets[i] + X[i] * beta + effect * kernel(distance[i]) * (distance[i] <= R(angle[i]))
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
}
data {
  #include data/outcome.stan

  #include data/directions.stan

  #include data/priors.stan
  #include data/directional_priors.stan

  // For the sampler: what it moves. Any choice gives the same posterior.
  vector[P + 1] coef_shift;                     // (beta, effect) = coef_shift + coef_scale * z; zeros will do
  matrix[P + 1, P + 1] coef_scale;              // the identity will do
  int<lower=0, upper=1> centred;                // 1 moves log R at the knots, for strong data; 0 moves standard normals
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
  if (!is_prior(base_radius_prior)) reject("base_radius_prior is not a valid [family, a, b]");
  if (least(base_radius_prior) >= 1) reject("base_radius_prior is of base_radius / distance_scale, which is below 1");
  if (!is_prior(radius_var_prior)) reject("radius_var_prior is not a valid [family, a, b]");
  if (!is_prior(radius_decay_prior)) reject("radius_decay_prior is not a valid [family, a, b]");
  vector[P + 1] to_intercept = append_row(intercept, 0);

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
  vector[P + 1] z;  // beta and the effect, before their shift and scale
  array[has_noise] real<lower=least(noise_var_prior), upper=most(noise_var_prior)> noise_var;  // Gaussian noise variance
  array[has_dispersion && (K > 1 || is_continuous)] real<lower=dial_bounds[1], upper=dial_bounds[2]> dial;  // auxiliary to r
  real<lower=least(base_radius_prior), upper=fmin(most(base_radius_prior), 1)> scaled_base;  // base_radius / distance_scale
  real<lower=least(radius_var_prior), upper=most(radius_var_prior)> radius_var;  // the variance of log R around the circle
  real<lower=least(radius_decay_prior), upper=most(radius_decay_prior)> radius_decay;  // the decay of its correlation, per radian
  vector[J] knot_value;  // at the knots: log(R / distance_scale) if `centred`, and otherwise standard normals
}
model {
  matrix[J, J] factor = cholesky_decompose(add_diag(exp(-radius_decay * knot_arc), 1e-10));
  vector[J] eta_knots = centred ? knot_value - log(scaled_base) : sqrt(radius_var) * (factor * knot_value);
  vector[P + 1] sampled = coef_shift + coef_scale * z;
  #include likelihood/directional.stan
  target += log_sum_exp(joint);
  if (is_continuous) target += prior_lpdf(nuisance[1] | noise_var_prior);
  if (centred) {
    eta_knots ~ multi_normal_cholesky(rep_vector(0, J), sqrt(radius_var) * factor);
  } else {
    knot_value ~ std_normal();
  }
  scaled_base ~ prior(base_radius_prior);
  radius_var ~ prior(radius_var_prior);
  radius_decay ~ prior(radius_decay_prior);
}
generated quantities {
  vector[P] beta;                        // coefficients of X
  real effect;                           // the source's effect on the predictor, where the kernel is 1
  real base_radius;                      // the radius where eta is 0, in your unit
  vector[J] knot_radius;                 // the radius at each of knot_angle, in your unit
  array[has_dispersion] real dispersion; // the negative binomial's r
  {
    matrix[J, J] factor = cholesky_decompose(add_diag(exp(-radius_decay * knot_arc), 1e-10));
    vector[J] eta_knots = centred ? knot_value - log(scaled_base) : sqrt(radius_var) * (factor * knot_value);
    vector[P + 1] sampled = coef_shift + coef_scale * z;
    if (has_dispersion) {
      #include likelihood/directional.stan
      int k = categorical_logit_rng(joint);
      dispersion[1] = nuisance[k];
      sampled -= to_intercept * log_dispersion(family, nuisance[k]);
    }
    beta = sampled[1:P];
    effect = sampled[P + 1];
    base_radius = distance_scale * scaled_base;
    knot_radius = base_radius * exp(eta_knots);
  }
}
