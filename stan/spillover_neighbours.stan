// Spillover with a field over many locations.
//
//   predictor[i] = offset[i] + X[i] * beta + effect * kernel(distance[i]) * (distance[i] <= radius)
//                  + field[location[i]]
//
// It is the model of spillover.stan, but the field at each location depends on a few neighbours alone. Unlike knots,
// that keeps its correlation at short range, and the cost grows in proportion to the locations.
functions {
  #include functions/priors.stan
  #include functions/families.stan
  #include functions/kernels.stan
  #include functions/intervals.stan
  #include functions/fields.stan
  #include functions/neighbours.stan
  #include functions/segments.stan
  #include functions/blocks.stan
  #include functions/states.stan
}
data {
  #include data/outcome.stan

  #include data/source.stan

  #include data/neighbours.stan

  #include data/priors.stan
  #include data/spillover_priors.stan

  #include data/blocks.stan
}
transformed data {
  #include prepare/outcome.stan
  #include prepare/neighbours.stan
  #include prepare/source.stan
}
parameters {
  vector[P + 1] z;
  #include parameters/family.stan
  array[has_field] real<lower=least(spatial_var_prior), upper=most(spatial_var_prior)> spatial_var;  // the field's variance
  array[has_field] real<lower=least(spatial_decay_prior), upper=most(spatial_decay_prior)> scaled_decay;
  vector[M] field_x;
}
transformed parameters {
  vector[M] field;  // the spatial process at each location
  real field_log_density = 0;
  if (has_field) {
    #include likelihood/neighbours.stan
  }
}
model {
  #include likelihood/spillover.stan
  target += log_total(joint);
  if (has_field) {
    target += field_log_density;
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
  {
    #include likelihood/spillover.stan
    #include likelihood/spillover_draw.stan
  }
}
