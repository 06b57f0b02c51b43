// Directional: a source's reach that varies with direction.
//
//   predictor[i] = offset[i] + X[i] * beta + effect * kernel(distance[i]) * (distance[i] <= R(angle[i]))
//   log R(angle) = log(base_radius) + eta(angle)
//
// eta is a Gaussian process on the circle, carried by knots. What the knots leave out is independent between
// rows and integrated out, so each row's likelihood is a mixture of inside and outside: likelihood/directional.stan.
functions {
  #include functions/priors.stan
  #include functions/families.stan
  #include functions/fields.stan
  #include functions/circle.stan
  int STEP_KERNEL() { return 1; }
  int LINEAR_KERNEL() { return 2; }
  int EXPONENTIAL_KERNEL() { return 3; }
  int GAUSSIAN_KERNEL() { return 4; }
  int SPHERICAL_KERNEL() { return 5; }
}
data {
  #include data/outcome.stan

  // The source
  vector<lower=0>[N] distance;                  // from each row to the source, in your unit
  vector[N] angle;                              // degrees counterclockwise from east; any value at the source
  real<lower=0> distance_scale;                 // max(distance) or more; d = distance / distance_scale, and base_radius is below it
  int<lower=1, upper=5> kernel;                 // 1 step, 2 max(d) - d, 3 exp(-d), 4 exp(-d^2), 5 spherical in d / R

  // The radius
  int<lower=2> J;                               // knots
  vector[J] knot_angle;                         // their distinct angles, in degrees
  int<lower=0, upper=1> remainder;              // 1 integrates out what the knots leave; 0 is the plain predictive process
  real<lower=0> softness;                       // least sd of the edge, in log distance; 0.01, or 0.005 in the plain form
                                                // (the spherical kernel has no edge, and uses neither)

  #include data/priors.stan
  vector[P + 1] coef_mean;                      // normal priors of beta and then the effect: means
  vector<lower=0>[P + 1] coef_sd;               // and sds; published: 100
  vector[P + 1] coef_centre;                    // zeros; or 0, the means of X's other columns and zeros, to put beta[1]'s prior there
  vector[3] base_radius_prior;                  // of base_radius / distance_scale, below 1; published: [4, 1, 1]
  vector[3] radius_var_prior;                   // published: [3, 0.01, 0.01]
  vector[3] radius_decay_prior;                 // per radian; published: [2, 1, 1]

  // For the sampler: what it moves. Any choice gives the same posterior.
  vector[P + 1] coef_shift;                     // (beta, effect) = coef_shift + coef_scale * z; zeros will do
  matrix[P + 1, P + 1] coef_scale;              // the identity will do
  int<lower=0, upper=1> centred;                // 1 moves log R at the knots, for strong data; 0 moves standard normals
}
transformed data {
  #include prepare/outcome.stan
  if (!is_prior(base_radius_prior)) reject("base_radius_prior is not a valid [family, a, b]");
  if (least(base_radius_prior) >= 1) reject("base_radius_prior is of base_radius / distance_scale, which is below 1");
  if (!is_prior(radius_var_prior)) reject("radius_var_prior is not a valid [family, a, b]");
  if (!is_prior(radius_decay_prior)) reject("radius_decay_prior is not a valid [family, a, b]");
  int has_edge = kernel != SPHERICAL_KERNEL();
  vector[N] d = distance / distance_scale;
  vector[N] log_d = log(fmax(d, 1e-30));
  vector[N] exposure = kernel == LINEAR_KERNEL() ? max(d) - d : kernel == EXPONENTIAL_KERNEL() ? exp(-d)
                       : kernel == GAUSSIAN_KERNEL() ? exp(-square(d)) : rep_vector(1, N);
  vector[P + 1] lift = append_row(intercept, 0);

  // The H nodes of krige_circle(), and where each row lies between them
  int H = rows(circle_nodes(knot_angle));
  vector[H] node = circle_nodes(knot_angle);
  array[H] int next = append_array(linspaced_int_array(H - 1, 2, H), {1});
  vector[H] gap = append_row(tail(node, H - 1), node[1] + 2 * pi()) - node;
  matrix[J, J] knot_arc = arcs(to_radians(knot_angle), to_radians(knot_angle));
  matrix[J, H] knot_node_arc = arcs(to_radians(knot_angle), node);
  array[H] int knot_at_node;
  for (h in 1:H) knot_at_node[h] = sort_indices_asc(knot_node_arc[:, h])[1];
  array[N] int before = node_before(to_radians(angle), node);
  vector[N] past = pi() - abs(pi() - abs(to_radians(angle) - node[before]));
}
parameters {
  vector[P + 1] z;
  #include parameters/family.stan
  real<lower=least(base_radius_prior), upper=fmin(most(base_radius_prior), 1)> scaled_base;
  real<lower=least(radius_var_prior), upper=most(radius_var_prior)> radius_var;  // the variance of log R around the circle
  real<lower=least(radius_decay_prior), upper=most(radius_decay_prior)> radius_decay;  // the decay of its correlation, per radian
  vector[J] knot_value;
}
model {
  matrix[J, J] L = cholesky_decompose(add_diag(exp(-radius_decay * knot_arc), 1e-10));
  vector[J] eta = centred ? knot_value - log(scaled_base) : sqrt(radius_var) * (L * knot_value);
  vector[P + 1] coef = coef_shift + coef_scale * z;
  #include likelihood/directional.stan
  target += log_sum_exp(joint);
  if (centred) {
    eta ~ multi_normal_cholesky(rep_vector(0, J), sqrt(radius_var) * L);
  } else {
    knot_value ~ std_normal();
  }
  scaled_base ~ prior(base_radius_prior);
  radius_var ~ prior(radius_var_prior);
  radius_decay ~ prior(radius_decay_prior);
  #include likelihood/family_prior.stan
}
generated quantities {
  vector[P] beta;                        // coefficients of X
  real effect;                           // the source's effect on the predictor, where the kernel is 1
  real base_radius;                      // the radius where eta is 0, in your unit
  vector[J] knot_radius;                 // the radius at each of knot_angle, in your unit
  array[has_dispersion] real dispersion; // the negative binomial's r
  {
    matrix[J, J] L = cholesky_decompose(add_diag(exp(-radius_decay * knot_arc), 1e-10));
    vector[J] eta = centred ? knot_value - log(scaled_base) : sqrt(radius_var) * (L * knot_value);
    vector[P + 1] coef = coef_shift + coef_scale * z;
    if (has_dispersion) {
      #include likelihood/directional.stan
      int k = categorical_logit_rng(joint);
      dispersion[1] = nuisance[k];
      coef -= lift * intercept_gap(family, nuisance[k]);
    }
    beta = coef[1:P];
    effect = coef[P + 1];
    base_radius = distance_scale * scaled_base;
    knot_radius = base_radius * exp(eta);
  }
}
