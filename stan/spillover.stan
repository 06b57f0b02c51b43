// Spillover: how far one source's effect reaches.
//
//   predictor[i] = offset[i] + X[i] * beta + effect * kernel(distance[i]) * (distance[i] <= radius)
//                  + field[location[i]]
//
// The field is a Gaussian process with spherical correlation. The radius and the negative binomial's
// dispersion are summed out in likelihood/spillover.stan, and drawn in generated quantities.
functions {
  #include functions/priors.stan
  #include functions/families.stan
  #include functions/intervals.stan
  #include functions/fields.stan
  #include functions/blocks.stan
  int STEP_KERNEL() { return 1; }
  int EXPONENTIAL_KERNEL() { return 2; }
  int GAUSSIAN_KERNEL() { return 3; }
}
data {
  #include data/outcome.stan

  // The source
  vector<lower=0>[N] distance;                  // from each row to the source, in your unit
  int<lower=1, upper=3> kernel;                 // 1 step, 2 exp(-d), 3 exp(-d^2), at d = distance / distance_scale
  real<lower=0> distance_scale;                 // usually max(distance)
  vector<lower=0>[2] radius_bounds;             // least and greatest radius, in your unit

  // The field. For none, set M = J = Q = H = 0 and field_scale = 1, and leave the arrays empty.
  int<lower=0> M;                               // distinct locations
  array[M > 0 ? N : 0] int<lower=1, upper=M> location;  // each row's location
  #include data/knots.stan

  #include data/priors.stan
  vector[P + 1] coef_mean;                      // normal priors of beta and then the effect: means
  vector<lower=0>[P + 1] coef_sd;               // and sds; published: 100
  vector[P + 1] coef_centre;                    // zeros; or 0, the means of X's other columns and zeros, to put beta[1]'s prior there
  vector[3] radius_prior;                       // [5, 0, 1] is uniform on radius_bounds; a beta is stretched over them
  vector[3] spatial_var_prior;                  // published: [3, 3, 2]
  vector[3] spatial_decay_prior;                // of spatial_decay * field_scale; published: [2, 1, 1]

  // For the sampler: blocks of radii, each with its own map from z to (beta, effect), so that their modes coincide.
  // Any choice gives the same posterior. By hand: G = 1, no cuts, a shift of zeros and an identity scale.
  int<lower=1> G;                               // blocks
  vector[G - 1] block_cuts;                     // increasing radii that separate them, each one of the distances
  array[G] vector[P + 1] block_shift;           // (beta, effect) at z = 0
  array[G] matrix[P + 1, P + 1] block_scale;    // lower triangular, with a positive diagonal

  // For the sampler: a guide to what the data say of the field. Any choice gives the same posterior. By hand: H = 0.
  int<lower=0> H;                               // combinations that the data pin
  matrix[J, H] guide;                           // their weights on the field at the knots, over their sds
  vector[H] guide_aim;                          // their values
}
transformed data {
  #include prepare/outcome.stan
  int has_field = M > 0;
  int is_kriged = Q > 0;
  int has_guide = H > 0;

  array[N] int order = sort_indices_asc(distance);
  vector[N] d = distance[order];
  vector[N] exposure = kernel == STEP_KERNEL() ? rep_vector(1, N)
                       : kernel == EXPONENTIAL_KERNEL() ? exp(-d / distance_scale) : exp(-square(d / distance_scale));
  #include prepare/sorted.stan
  array[size(location)] int site = has_field ? location[order] : location;
  array[Q * Q, M] int pair = knot_pairs(nearest, M, J);
  vector[P + 1] lift = append_row(intercept, 0);
  vector[2] span = radius_bounds;
  #include prepare/intervals.stan
}
parameters {
  vector[P + 1] z;
  array[has_noise] real<lower=least(noise_var_prior), upper=most(noise_var_prior)> noise_var;  // Gaussian noise variance
  array[has_dial] real<lower=dispersion_bounds[1] - 0.5, upper=dispersion_bounds[2] + 0.5> dial;
  array[has_field] real<lower=least(spatial_var_prior), upper=most(spatial_var_prior)> spatial_var;  // the field's variance
  array[has_field] real<lower=least(spatial_decay_prior), upper=most(spatial_decay_prior)> scaled_decay;
  vector[J] knot_x;
  vector[is_kriged ? M : 0] remainder_z;
}
transformed parameters {
  vector[M] field;  // the spatial process at each location
  vector[is_kriged ? J : 0] knot_field;
  real knot_log_density = 0;
  if (has_field) {
    real decay = scaled_decay[1] / field_scale;
    real field_sd = sqrt(spatial_var[1]);
    matrix[J, J] L = knot_factor(SPHERICAL_FIELD(), decay, knot_distance);
    matrix[J, H] loading;
    if (has_guide) loading = field_sd * (guide' * L)';
    vector[J + 1] knot_z = guided(knot_x, loading, guide_aim);
    knot_log_density = knot_z[J + 1];
    if (!is_kriged) {
      field = field_sd * (L * knot_z[1:J]);
    } else {
      knot_field = field_sd * (L * knot_z[1:J]);
      matrix[M, 2] parts = field_parts(SPHERICAL_FIELD(), decay, knot_field, M, knot_distance, nearest,
                                       nearest_distance, pair);
      field = parts[:, 1] + field_sd * sqrt(parts[:, 2]) .* remainder_z;
    }
  }
}
model {
  #include likelihood/spillover.stan
  target += log_sum_exp(to_vector(joint));
  if (has_field) {
    target += knot_log_density;
    remainder_z ~ std_normal();
    spatial_var[1] ~ prior(spatial_var_prior);
    scaled_decay[1] ~ prior(spatial_decay_prior);
  }
  if (has_noise) noise_var[1] ~ prior(noise_var_prior);
}
generated quantities {
  vector[P] beta;                        // coefficients of X
  real effect;                           // the source's effect on the predictor, at distance 0
  real radius;                           // how far the effect reaches, in your unit
  array[has_dispersion] real dispersion; // the negative binomial's r
  array[has_field] real spatial_decay;   // the field's decay, per your unit; its range is the inverse
  {
    #include likelihood/spillover.stan
    int state = categorical_rng(softmax(to_vector(joint)));
    int c = (state - 1) % C + 1;
    int k = (state - 1) %/% C + 1;
    int g = block[c];
    vector[P + 1] drawn = coef[g] - lift * (level + intercept_gap(family, nuisance[k]));
    beta = drawn[1:P];
    effect = drawn[P + 1];
    radius = radius_rng(edge[c], right_edge[c], radius_prior, radius_bounds);
    if (has_dispersion) dispersion[1] = nuisance[k];
    if (has_field) spatial_decay[1] = scaled_decay[1] / field_scale;
  }
}
