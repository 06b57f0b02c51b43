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
  #include functions/states.stan
  #include functions/kernels.stan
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
  #include prepare/knots.stan
  #include prepare/source.stan
}
parameters {
  vector[P + 1] z;
  #include parameters/family.stan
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
    matrix[J, J] L = knot_factor(SPHERICAL_FIELD(), decay, knot_gap, knot_entry, J);
    matrix[J, H] loading;
    if (has_guide) loading = field_sd * (guide' * L)';
    vector[J + 1] knot_z = guided(knot_x, loading, guide_aim);
    knot_log_density = knot_z[J + 1];
    if (!is_kriged) {
      field = field_sd * (L * knot_z[1:J]);
    } else {
      knot_field = field_sd * (L * knot_z[1:J]);
      matrix[M, 2] parts = field_parts(SPHERICAL_FIELD(), decay, knot_field, M, knot_distance, nearest,
                                       nearest_distance, knot_pair);
      field = parts[:, 1] + field_sd * sqrt(parts[:, 2]) .* remainder_z;
    }
  }
}
model {
  #include likelihood/spillover.stan
  target += log_total(joint);
  if (has_field) {
    target += knot_log_density;
    remainder_z ~ std_normal();
    spatial_var[1] ~ prior(spatial_var_prior);
    scaled_decay[1] ~ prior(spatial_decay_prior);
  }
  #include likelihood/family_prior.stan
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
    #include outputs/log_density.stan
    #include likelihood/spillover_draw.stan
  }
}
