// Boundaries: where neighbouring areas differ.
//
//   predictor[i] = offset[i] + X[i] * beta + the atom of the stick that area i uses
//
// The endless sequence of sticks is cut to L for each area, in a softened random order. An area that none of
// them claims has an atom of its own. Which stick each area uses is summed out in likelihood/boundaries.stan,
// and drawn in generated quantities. Two neighbours have a boundary when their allocations differ.
functions {
  #include functions/priors.stan
  #include functions/families.stan
  #include functions/segments.stan
  #include functions/sticks.stan
  #include functions/squeeze.stan
}
data {
  #include data/outcome.stan

  // The map, whose areas are the rows
  int<lower=0> E;                               // pairs of neighbours
  array[E, 2] int<lower=1, upper=N> edges;      // each pair once
  int<lower=1> L;                               // sticks for each area; usually 1
  real<lower=0.02> softness;                    // of their order; usually 0.15

  #include data/priors.stan
  vector[P] coef_mean;                          // normal priors of beta: means
  vector<lower=0>[P] coef_sd;                   // and sds; published: 100
  vector[P] coef_centre;                        // zeros; or 0, the means of X's other columns, to put beta[1]'s prior there
  vector[3] effect_var_prior;                   // published: [3, 0.01, 0.01]
  vector[3] concentration_prior;                // published: [2, 0.01, 0.01]; [2, 10, 10] behaves better
  real<lower=0> fixed_concentration;            // 0 to estimate it

  // For the sampler: what it moves. Any choice gives the same posterior.
  vector[P] coef_shift;                         // beta = coef_shift + coef_scale * z; zeros will do
  matrix[P, P] coef_scale;                      // the identity will do
}
transformed data {
  #include prepare/outcome.stan
  int estimates_concentration = fixed_concentration == 0;
  if (!is_prior(effect_var_prior)) reject("effect_var_prior is not a valid [family, a, b]");
  if (estimates_concentration && !is_prior(concentration_prior)) reject("concentration_prior is not a valid [family, a, b]");
  if (has_repeats(N, edges)) reject("edges must hold each pair once, and no area paired with itself");
  real squeeze = concentration_prior[1] == GAMMA_PRIOR() ? fmax(1 / concentration_prior[2] - 1, 0) : 0;
  int is_squeezed = estimates_concentration && squeeze > 0;
  #include prepare/options.stan
}
parameters {
  vector[P] z;
  #include parameters/family.stan
  real<lower=least(effect_var_prior), upper=most(effect_var_prior)> effect_var;  // the variance of the atoms
  array[estimates_concentration] real<lower=least(concentration_prior), upper=most(concentration_prior)> squeezed;
  vector[S + N] atom_z;
  vector[S] length_z;
  vector[S] arrival;
}
transformed parameters {
  real<lower=0> concentration = fixed_concentration;  // the larger, the more boundaries
  if (estimates_concentration) concentration = exp(log_unsqueezed(squeezed[1], squeeze)) + 1e-300;
}
model {
  #include likelihood/boundaries.stan
  target += log_sum_exp(joint);
  atom_z ~ std_normal();
  target += sum(length_z - 2 * unit_hazard);  // standard logistic, which makes each length Beta(1, concentration)
  arrival ~ std_normal();
  effect_var ~ prior(effect_var_prior);
  if (is_squeezed) {
    target += squeezed_log_prior(squeezed[1], concentration, squeeze, concentration_prior);
  } else if (estimates_concentration) {
    squeezed[1] ~ prior(concentration_prior);
  }
  #include likelihood/family_prior.stan
}
generated quantities {
  vector[P] beta;                        // coefficients of X
  array[has_dispersion] real dispersion; // the negative binomial's r
  vector[N] allocation;                  // the stick that each area uses; above N * L it is the area's private atom
  vector[N] area_effect;                 // that stick's atom
  real leftover;                         // the mean over areas, islands apart, of the stick mass that truncation leaves over
  {
    #include likelihood/boundaries.stan
    int k = categorical_logit_rng(joint);
    vector[O] weight = option_weight[k];
    beta = coef - intercept * intercept_gap(family, nuisance[k]);
    if (has_dispersion) dispersion[1] = nuisance[k];
    leftover = dot_product(linked[area], exp(-segment_sums(hazard[cover_stick], cover_start))) / fmax(sum(linked), 1);
    for (i in 1:N) {
      int option = categorical_rng(softmax(segment(weight, option_start[i], option_count[i])));
      vector[option_count[i]] sticks = to_vector(segment(option_stick, option_start[i], option_count[i]));
      vector[option_count[i]] atoms = segment(option_atom, option_start[i], option_count[i]);
      allocation[area[i]] = sticks[option];
      area_effect[area[i]] = atoms[option];
    }
  }
}
