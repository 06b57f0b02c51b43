// Boundaries: where neighbouring areas differ.
//
//   predictor[i] = offset[i] + X[i] * beta + the atom of the stick that area i uses
//
// The endless sequence of sticks is cut to L for each area, in a softened random order. An area that none of
// them claims has an atom of its own. Which stick each area uses is summed out, and drawn in generated
// quantities. Two neighbours have a boundary when their allocations differ.
functions {
  #include functions/priors.stan
  #include functions/families.stan
  #include functions/segments.stan
  #include functions/sticks.stan

  /**
   * For each value of the nuisance: the log density of each area's outcome jointly with each of its options,
   * and then that of the coefficients. An area's options are its covers and its private atom.
   */
  array[] vector option_table(vector coef, vector option_prior, vector option_atom, vector nuisance,
                              vector nuisance_weight, int family, data vector y, data vector trials,
                              data vector offsets, data matrix X, data vector lift, data vector coef_mean,
                              data vector coef_sd, data vector coef_centre, array[] int option_area) {
    array[rows(nuisance)] vector[rows(y) + 1] table;
    for (k in 1:rows(nuisance)) {
      vector[rows(coef)] c = coef - lift * intercept_gap(family, nuisance[k]);
      table[k] = append_row(
          option_prior + log_lik(family, y, trials, (offsets + X * c)[option_area] + option_atom, nuisance[k]),
          nuisance_weight[k] + coefficients_lpdf(c | coef_mean, coef_sd, coef_centre));
    }
    return table;
  }

  /** Log density jointly with each value of the nuisance. */
  vector log_joint(array[] vector table, array[] int option_start) {
    vector[size(table)] joint;
    for (k in 1:size(table)) joint[k] = sum(segment_log_sums(table[k], option_start)) + table[k, rows(table[k])];
    return joint;
  }
}
data {
  // The outcome and predictors
  int<lower=1> N;                               // areas, with one row each
  int<lower=1> P;                               // columns of X
  int<lower=1, upper=4> family;                 // 1 Gaussian, 2 Bernoulli or binomial, 3 Poisson,
                                                // 4 negative binomial, whose mean is r * exp(predictor)
  vector[N] y;                                  // outcome
  vector<lower=0>[N] trials;                    // binomial trials; ones in every other family
  vector[N] offsets;                            // added to the predictor; zeros for none
  matrix[N, P] X;                               // predictors, with a first column of ones for an intercept
  vector[P] intercept;                          // 1 at the intercept and 0 elsewhere; affects speed alone

  // The map
  int<lower=0> E;                               // pairs of neighbours
  array[E, 2] int<lower=1, upper=N> edges;      // each pair once
  int<lower=1> L;                               // sticks for each area; usually 1
  real<lower=0.02> softness;                    // of their order; usually 0.15

  // Priors. [family, a, b] is 1 normal, 2 gamma, 3 inverse gamma, 4 beta or 5 uniform, with its two parameters.
  // Those of parameters that your model lacks still need values.
  vector[P] coef_mean;                          // normal priors of beta: means
  vector<lower=0>[P] coef_sd;                   // and sds; published: 100
  vector[P] coef_centre;                        // zeros; or 0, the means of X's other columns, to put beta[1]'s prior there
  vector[3] effect_var_prior;                   // published: [3, 0.01, 0.01]
  vector[3] concentration_prior;                // published: [2, 0.01, 0.01]; [2, 10, 10] behaves better
  real<lower=0> fixed_concentration;            // 0 to estimate it
  vector[3] noise_var_prior;                    // Gaussian family; published: [3, 0.01, 0.01]
  array[2] int<lower=1> dispersion_bounds;      // negative binomial family; published: [1, 100]

  // What the sampler moves. Any choice gives the same posterior.
  vector[P] coef_shift;                         // beta = coef_shift + coef_scale * z; zeros will do
  matrix[P, P] coef_scale;                      // the identity will do
}
transformed data {
  if (coef_centre[1] != 0) reject("coef_centre must start with 0");
  matrix[rows(tally(family, y)), 2] counts = tally(family, y);
  int K = count_nuisance(family, dispersion_bounds);
  // A gamma prior of small shape spreads the log concentration over hundreds of units, so its low end is squeezed.
  real squeeze = concentration_prior[1] == 2 ? fmax(1 / concentration_prior[2] - 1, 0) : 0;

  int S = N * L;
  array[N] int cover_count = neighbourhood_sizes(N, edges);
  array[N] int option_count;
  for (i in 1:N) {
    cover_count[i] *= L;
    option_count[i] = cover_count[i] + 1;
  }
  int C = sum(cover_count);
  vector[N] linked = fmin(to_vector(cover_count) - L, 1);  // 0 for an island, which could share no stick anyway
  array[N + 1] int start = starts_of(cover_count);
  array[C] int area_of = owners(cover_count);
  array[C] int stick = covering_sticks(edges, L, start);
  array[C + 1] int entry_start = starts_of(cover_count[area_of]);
  array[3, entry_start[C + 1] - 1] int rivals = rival_pairs(stick, start, area_of, entry_start, S);
  array[entry_start[C + 1] - 1] int pair = rivals[1];
  array[max(pair)] int own = rivals[2, 1:max(pair)];
  array[max(pair)] int rival = rivals[3, 1:max(pair)];

  // Options by area, from the covers followed by the private atoms, which are numbered S + 1 to S + N
  array[N + 1] int option_start = starts_of(option_count);
  array[C + N] int option_area = owners(option_count);
  array[C + N] int option_order;
  for (c in 1:C) option_order[c + area_of[c] - 1] = c;
  for (i in 1:N) option_order[option_start[i + 1] - 1] = C + i;
  array[C + N] int option_stick = append_array(stick, linspaced_int_array(N, S + 1, S + N))[option_order];
  vector[C + N] option_y = y[option_area];
  vector[C + N] option_trials = trials[option_area];
}
parameters {
  vector[P] z;
  array[family == 1] real<lower=least(noise_var_prior), upper=most(noise_var_prior)> noise_var;  // Gaussian noise variance
  array[K > 1] real<lower=dispersion_bounds[1] - 0.5, upper=dispersion_bounds[2] + 0.5> dial;
  real<lower=least(effect_var_prior), upper=most(effect_var_prior)> effect_var;  // the variance of the atoms
  array[fixed_concentration == 0] real<lower=least(concentration_prior), upper=most(concentration_prior)> squeezed;
  vector[S + N] atom_z;
  vector[S] length_z;
  vector[S] arrival;
}
transformed parameters {
  real<lower=0> concentration = fixed_concentration;  // the larger, the more boundaries
  if (fixed_concentration == 0) concentration = exp(log(squeezed[1]) - squeeze * log1p(inv(squeezed[1]))) + 1e-300;
}
model {
  vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
  // -log(1 - V) is exponential with rate `concentration`. The guard keeps it finite as that goes to 0.
  vector[S] unit_hazard = log1p_exp(length_z);
  vector[C + N] option_prior = stick_log_weights(unit_hazard / (concentration + 1e-4), arrival / softness, stick,
                                                 start, area_of, pair, own, rival, entry_start)[option_order];
  target += log_sum_exp(log_joint(option_table(
      coef_shift + coef_scale * z, option_prior, sqrt(effect_var) * atom_z[option_stick], nuisance,
      nuisance_log_weights(family, nuisance, dial, counts), family, option_y, option_trials, offsets, X, intercept,
      coef_mean, coef_sd, coef_centre, option_area), option_start));
  atom_z ~ std_normal();
  target += sum(length_z - 2 * unit_hazard);  // standard logistic, which makes unit_hazard exponential
  arrival ~ std_normal();
  effect_var ~ prior(effect_var_prior);
  if (family == 1) noise_var[1] ~ prior(noise_var_prior);
  if (squeeze > 0 && fixed_concentration == 0) {
    real x = squeezed[1];
    target += concentration_prior[2] * (log(x) - squeeze * log1p(inv(x))) - concentration_prior[3] * concentration
              + log1p(squeeze / (1 + x)) - log(x);
  } else if (fixed_concentration == 0) {
    squeezed[1] ~ prior(concentration_prior);
  }
}
generated quantities {
  vector[P] beta;                        // coefficients of X
  array[family == 4] real dispersion;    // the negative binomial's r
  vector[N] allocation;                  // the stick that each area uses; above N * L it is the area's private atom
  vector[N] area_effect;                 // that stick's atom
  real leftover;                         // the mean over areas, islands apart, of the stick mass that truncation leaves over
  {
    vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
    vector[C + N] log_weight = stick_log_weights(log1p_exp(length_z) / (concentration + 1e-4), arrival / softness,
                                                 stick, start, area_of, pair, own, rival, entry_start);
    vector[C + N] option_atom = sqrt(effect_var) * atom_z[option_stick];
    array[K] vector[C + N + 1] table = option_table(
        coef_shift + coef_scale * z, log_weight[option_order], option_atom, nuisance,
        nuisance_log_weights(family, nuisance, dial, counts), family, option_y, option_trials, offsets, X, intercept,
        coef_mean, coef_sd, coef_centre, option_area);
    int k = categorical_logit_rng(log_joint(table, option_start));
    vector[C + N + 1] weight = table[k];
    beta = coef_shift + coef_scale * z - intercept * intercept_gap(family, nuisance[k]);
    if (family == 4) dispersion[1] = nuisance[k];
    leftover = dot_product(linked, exp(tail(log_weight, N))) / fmax(sum(linked), 1);
    for (i in 1:N) {
      int option = categorical_rng(softmax(segment(weight, option_start[i], option_count[i])));
      vector[option_count[i]] sticks = to_vector(segment(option_stick, option_start[i], option_count[i]));
      vector[option_count[i]] atoms = segment(option_atom, option_start[i], option_count[i]);
      allocation[i] = sticks[option];
      area_effect[i] = atoms[option];
    }
  }
}
