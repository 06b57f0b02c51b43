// Buffers: an exposure radius around each location, with many sources.
//
//   predictor[i] = offset[i] + X[i] * beta + exposure(j, radius[j]) * (Z[j] * effect),  j = location[i]
//   spatial radius[j] = a + (b - a) * Phi(W[j] * radius_coef + field[j])
//
// A count of sources jumps with the radius, so it is summed out: over the intervals of a single radius, or
// over each location's levels. For the latter the field has a small part that is independent between
// locations. A spherical exposure is smooth, and its radius is sampled. The sums are in likelihood/buffers.stan.
functions {
  #include functions/priors.stan
  #include functions/families.stan
  #include functions/intervals.stan
  #include functions/fields.stan
  #include functions/segments.stan
  #include functions/levels.stan
  #include functions/blocks.stan
  #include functions/states.stan
  int FIXED_RADIUS() { return 1; }
  int SINGLE_RADIUS() { return 2; }
  int SPATIAL_RADIUS() { return 3; }

  /** Each location's radius, unless it is a single one that is summed out. */
  vector radii(int kind, data vector bounds, array[] real smooth_radius, vector probit) {
    return kind == SPATIAL_RADIUS() ? bounds[1] + (bounds[2] - bounds[1]) * Phi(probit)
           : rep_vector(size(smooth_radius) ? smooth_radius[1] : bounds[2], rows(probit));
  }
}
data {
  #include data/outcome.stan

  // Locations and the sources in reach of them
  int<lower=1> M;                               // locations
  array[N] int<lower=1, upper=M> location;      // each row's location; every location has a row
  array[M] int<lower=0> reach;                  // sources no farther than the greatest radius; for presence, at most 1
  vector<lower=0>[sum(reach)] pair_distance;    // their distances in your unit: location 1's, nearest first, then location 2's...
  int<lower=0, upper=1> smooth;                 // 0 counts the sources inside; 1 weights them by the spherical curve
  int<lower=1> D;                               // columns of Z
  matrix[M, D] Z;                               // covariates of the effect; a column of ones for a common effect

  // The radius
  int<lower=1, upper=3> kind;                   // 1 fixed, 2 single, 3 spatial
  vector<lower=0>[2] radius_bounds;             // a and b, in your unit; both equal to a fixed radius. A greater b needs more pairs

  // A spatial radius. Otherwise set R = J = Q = H = 0 and field_scale = 1, and leave the arrays empty.
  int<lower=0> R;                               // columns of W
  matrix[kind == SPATIAL_RADIUS() ? M : 0, R] W;  // covariates of the radius, with a first column of ones
  #include data/knots.stan

  #include data/priors.stan
  vector[P + D] coef_mean;                      // normal priors of beta and then the effects, per unit of exposure: means
  vector<lower=0>[P + D] coef_sd;               // and sds; published: 100, and for effects 100 / sd(count at the middle radius)
  vector[P + D] coef_centre;                    // zeros; or 0, the means of X's other columns and zeros, to put beta[1]'s prior there
  vector[3] radius_prior;                       // of a single radius, cut off at radius_bounds; [5, 0, 1] and a beta are stretched over them
  vector[R] radius_coef_mean;                   // normal priors of radius_coef: means; published: zeros
  vector<lower=0>[R] radius_coef_sd;            // sds; published: 1 / sqrt(R)
  vector<lower=0, upper=1>[R] radius_coef_tied; // 1 multiplies that sd by sqrt(1 - radius_sd^2); published: ones
  vector[R] radius_coef_centre;                 // as coef_centre; published: zeros
  vector[3] radius_sd_prior;                    // below 1; published: [5, 0, 1]
  vector[3] radius_decay_prior;                 // of radius_decay * field_scale; published: [2, 1, 1]

  // For the sampler: blocks of a single radius, each with its own map from z to (beta, effect), so that their modes
  // coincide. Any choice gives the same posterior. By hand, and for other radii: G = 1, no cuts, zeros and the identity.
  int<lower=1> G;                               // blocks
  vector[G - 1] block_cuts;                     // increasing radii that separate them, each one of pair_distance
  array[G] vector[P + D] block_shift;           // (beta, effect) at z = 0
  array[G] matrix[P + D, P + D] block_scale;    // lower triangular, with a positive diagonal

  // For the sampler: a guide to what the data say of the field. Any choice gives the same posterior. By hand: H = 0.
  int<lower=0> H;                               // combinations that the data pin
  matrix[R + J, H] guide;                       // their weights on radius_coef less its prior mean, and the field at the knots, over their sds
  vector[H] guide_aim;                          // their values
}
transformed data {
  // To weigh the sources, declare this in the data block instead. It is in the order of pair_distance.
  vector[sum(reach)] pair_weight = rep_vector(1, sum(reach));
  #include prepare/outcome.stan
  int is_spatial = kind == SPATIAL_RADIUS();
  int by_interval = !smooth && kind == SINGLE_RADIUS();  // a single radius is summed out
  int by_level = !smooth && is_spatial;                  // each location's level is summed out
  int summed = by_interval || by_level;
  int has_smooth_radius = smooth && kind == SINGLE_RADIUS();
  int has_remainder = smooth && Q > 0;
  // For the sampler. Strong data fix the field's variance times its decay far better than either, so if `tied` it
  // moves that product, the roughness.
  int has_guide = H > 0;
  int tied = has_guide && !is_bounded(radius_decay_prior);

  vector[2] support = kind == SINGLE_RADIUS() ? radius_support(radius_prior, radius_bounds) : radius_bounds;
  if (has_ends(radius_prior) && radius_prior[3] < radius_bounds[2] && max(pair_distance) <= radius_prior[3]) {
    reject("radius_bounds goes beyond radius_prior and the last pair_distance. To widen it, list the further pairs");
  }
  if (kind == SINGLE_RADIUS() && has_ends(radius_prior) && radius_prior[3] > radius_bounds[2]) {
    print("radius_prior is cut off at radius_bounds");
  }
  if (is_spatial) {
    if (has_ends(radius_prior) && (radius_prior[2] > radius_bounds[1] || radius_prior[3] < radius_bounds[2])) {
      reject("A spatial radius does not use radius_prior. Change radius_bounds or radius_coef_mean");
    }
    if (radius_bounds[1] >= radius_bounds[2]) reject("radius_bounds must increase");
    if (!is_prior(radius_sd_prior)) reject("radius_sd_prior is not a valid [family, a, b]");
    if (least(radius_sd_prior) >= 1) reject("radius_sd_prior must have mass below 1");
    if (!is_prior(radius_decay_prior)) reject("radius_decay_prior is not a valid [family, a, b]");
  }

  array[N] int order = sort_indices_asc(location);
  #include prepare/sorted.stan
  vector[P + D] lift = append_row(intercept, rep_vector(0, D));
  #include prepare/knots.stan
  #include prepare/levels.stan
  #include prepare/sums.stan
}
parameters {
  vector[P + D] z;
  #include parameters/family.stan
  array[has_smooth_radius] real<lower=support[1], upper=support[2]> smooth_radius;
  array[is_spatial] real<lower=least(radius_sd_prior), upper=fmin(most(radius_sd_prior), 1)> radius_sd;  // the field's sd
  array[is_spatial] real<lower=least(radius_decay_prior), upper=most(radius_decay_prior)> roughness;
  vector[R + J] field_x;
  vector[has_remainder ? M : 0] remainder_z;
}
transformed parameters {
  vector[R] radius_coef;  // coefficients of W, on the probit scale
  vector[J] knot_field;
  array[is_spatial] real scaled_decay;
  real field_log_density = 0;
  if (is_spatial) {
    scaled_decay[1] = roughness[1] / (tied ? square(radius_sd[1]) : 1);
    vector[R] coef_sds = radius_coef_sd .* sqrt(1 - radius_coef_tied * square(radius_sd[1]));
    matrix[J, J] factor = knot_factor(EXPONENTIAL_FIELD(), scaled_decay[1] / field_scale, knot_gap, knot_entry, J);
    matrix[R + J, H] loading;
    if (has_guide) {
      loading = append_row(diag_pre_multiply(coef_sds, guide[1:R]), radius_sd[1] * (guide[(R + 1):(R + J)]' * factor)');
    }
    vector[R + J + 1] field_z = guided(field_x, loading, guide_aim);
    field_log_density = field_z[R + J + 1];
    knot_field = radius_sd[1] * (factor * field_z[(R + 1):(R + J)]);
    radius_coef = radius_coef_mean + coef_sds .* field_z[1:R];
    radius_coef -= one_hot_vector(R, 1) * dot_product(radius_coef_centre, radius_coef);
  }
}
model {
  #include likelihood/buffers.stan
  target += log_total(joint);
  if (has_smooth_radius) target += radius_log_density(smooth_radius[1], radius_prior, support);
  if (is_spatial) {
    target += field_log_density;  // of radius_coef and the field
    if (has_remainder) remainder_z ~ std_normal();
    radius_sd[1] ~ prior(radius_sd_prior);
    target += prior_lpdf(scaled_decay[1] | radius_decay_prior) - 2 * tied * log(radius_sd[1]);
  }
  #include likelihood/family_prior.stan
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
    #include outputs/log_density.stan
    #include outputs/state.stan
    beta = head(drawn, P);
    effect = tail(drawn, D);
    if (is_spatial) radius_decay[1] = scaled_decay[1] / field_scale;
    radius = head(radii(kind, radius_bounds, smooth_radius, probit[:, 1]), rows(radius));
    if (by_interval) radius[1] = radius_rng(left, right, radius_prior, support);
    if (by_level) {
      vector[L] weight = rep_vector(0, L);
      for (k in 1:K) weight += state[1, k] * level_weight[k];
      vector[L] chosen = segment_choices_rng(weight, level_start, home);
      radius = radii(kind, radius_bounds, smooth_radius, within_level_rng(
          probit, segment_sums(chosen .* low, level_start), segment_sums(chosen .* level_width, level_start)));
    }
  }
}
