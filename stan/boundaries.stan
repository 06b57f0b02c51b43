// Boundaries: where neighbouring areas differ.
//
//   predictor[i] = offsets[i] + X[i] * beta + the atom of the stick that area i uses
//
// The endless sequence of sticks is cut to L for each area, in a softened random order. An area that none of
// them claims has an atom of its own. Which stick each area uses is summed out in the model block, and drawn
// in generated quantities. Two neighbours have a boundary when their allocations differ.
functions {
  #include functions/priors.stan
  #include functions/ties.stan
  #include functions/families.stan
  #include functions/dispersion.stan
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
  int estimates_concentration = fixed_concentration == 0;
  int has_noise = family == GAUSSIAN();
  int has_dispersion = family == NEGATIVE_BINOMIAL();
  int K = count_nuisance(family, dispersion_bounds);  // values of the nuisance that are summed over
  int is_continuous = has_noise || (has_dispersion && dispersion_bounds[1] == 0);  // the nuisance has noise_var_prior
  vector[2] dial_bounds = auxiliary_bounds(family, dispersion_bounds, noise_var_prior);
  matrix[rows(tally(family, y)), 2] counts = tally(family, y);
  if (!suits_family(family, y, trials)) reject("y is impossible in this family, or trials is not all 1 outside the binomial");
  if (coef_centre[1] != 0) reject("coef_centre must start with 0");
  if (is_continuous && !is_prior(noise_var_prior)) reject("noise_var_prior is not a valid [family, a, b]");
  if (!is_prior(effect_var_prior)) reject("effect_var_prior is not a valid [family, a, b]");
  if (estimates_concentration && !is_prior(concentration_prior)) reject("concentration_prior is not a valid [family, a, b]");
  if (has_repeats(edges, N)) reject("edges must hold each pair once, and no area paired with itself");
  real squeeze = concentration_prior[1] == GAMMA_PRIOR() ? fmax(1 / concentration_prior[2] - 1, 0) : 0;
  int is_squeezed = estimates_concentration && squeeze > 0;

  // The areas, in order of how many options they have, and those options
  int S = N * L;  // sticks
  array[N] int unsorted_count = count_options(edges, N, L);
  array[N] int area = sort_indices_asc(unsorted_count);
  array[N] int option_count = unsorted_count[area];
  array[N + 1] int option_start = starts_of(option_count);
  int O = sum(option_count);  // options in all
  array[O] int option_area = area[owners(option_count)];
  array[O] int option_stick = options_by_area(edges, N, L)[runs(starts_of(unsorted_count)[area], option_count)];
  vector[O] option_y = y[option_area];
  vector[O] option_trials = trials[option_area];

  // The sticks that cover each area: its options but the last
  array[N] int cover_count;
  for (j in 1:N) cover_count[j] = option_count[j] - 1;
  array[N + 1] int cover_start = starts_of(cover_count);
  array[O - N] int cover = option_stick[runs(option_start, cover_count)];
  array[size(run_starts(to_vector(cover_count)))] int group_start = run_starts(to_vector(cover_count));
  vector[N] is_linked = fmin(to_vector(cover_count) - L, 1);  // 0 for an island, which could share no stick anyway
}
parameters {
  vector[P] z;  // beta, before its shift and scale
  array[has_noise] real<lower=least(noise_var_prior), upper=most(noise_var_prior)> noise_var;  // Gaussian noise variance
  array[has_dispersion && (K > 1 || is_continuous)] real<lower=dial_bounds[1], upper=dial_bounds[2]> dial;  // auxiliary to r
  real<lower=least(effect_var_prior), upper=most(effect_var_prior)> effect_var;  // the variance of the atoms
  array[estimates_concentration] real<lower=least(concentration_prior), upper=most(concentration_prior)> squeezed;
  vector[S + N] atom_z;  // the atoms of the sticks and then the private ones, standardised
  vector[S] length_z;    // the sticks' lengths, as standard logistic values
  vector[S] arrival;     // the sticks come in the order of these
}
transformed parameters {
  real<lower=0> concentration = fixed_concentration;  // the larger, the more boundaries
  if (estimates_concentration) concentration = exp(log_unsqueezed(squeezed[1], squeeze)) + 1e-300;
}
model {
  #include likelihood/boundaries.stan
  target += log_sum_exp(joint);
  if (is_continuous) target += prior_lpdf(nuisance[1] | noise_var_prior);
  atom_z ~ std_normal();
  target += sum(length_z - 2 * unit_hazard);  // standard logistic, which makes each length Beta(1, concentration)
  arrival ~ std_normal();
  effect_var ~ prior(effect_var_prior);
  if (is_squeezed) {
    target += squeezed_log_prior(squeezed[1], concentration, squeeze, concentration_prior);
  } else if (estimates_concentration) {
    squeezed[1] ~ prior(concentration_prior);
  }
}
generated quantities {
  vector[P] beta;                        // coefficients of X
  array[has_dispersion] real dispersion; // the negative binomial's r
  vector[N] allocation;                  // the stick that each area uses; above N * L it is the area's private atom
  vector[N] area_effect;                 // each area's effect on the predictor: its stick's atom
  real leftover;                         // the mean over areas, islands apart, of the stick mass that truncation leaves over
  {
    #include likelihood/boundaries.stan
    int k = categorical_logit_rng(joint);
    vector[O] weight = option_weight[k];
    beta = sampled - intercept * log_dispersion(family, nuisance[k]);
    if (has_dispersion) dispersion[1] = nuisance[k];
    leftover = dot_product(is_linked, exp(-segment_sums(hazard[cover], cover_start))) / fmax(sum(is_linked), 1);
    for (j in 1:N) {
      int option = categorical_rng(softmax(segment(weight, option_start[j], option_count[j])));
      // stanli 0.24: an index that was drawn must be a plain variable
      vector[option_count[j]] sticks = to_vector(segment(option_stick, option_start[j], option_count[j]));
      vector[option_count[j]] atoms = segment(option_atom, option_start[j], option_count[j]);
      allocation[area[j]] = sticks[option];
      area_effect[area[j]] = atoms[option];
    }
  }
}
