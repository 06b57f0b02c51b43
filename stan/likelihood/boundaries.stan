// joint[k]: the log density of the data and coefficients, with the family's nuisance at its k-th value. Each area's
// options are summed out: the sticks that cover it, and its private atom.
vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
vector[K] nuisance_weight = nuisance_log_weights(family, nuisance, dial, counts);
vector[P] coef = coef_shift + coef_scale * z;
vector[O] option_atom = sqrt(effect_var) * atom_z[option_stick];
// -log(1 - V) is exponential with rate `concentration`. The guard keeps it finite as that goes to 0.
vector[S] unit_hazard = log1p_exp(length_z);
vector[S] hazard = unit_hazard / (concentration + 1e-4);
vector[S] speed = exp(arrival / -softness);
vector[S] passing = speed .* exp(-hazard);
vector[S] claim = 2 * tanh(hazard / 2);
vector[O] option_prior;
for (g in 1:G) {
  int a = group_start[g];
  int b = group_start[g + 1];
  array[cover_count[a] * (b - a)] int over = cover_stick[cover_start[a]:(cover_start[b] - 1)];
  option_prior[option_start[a]:(option_start[b] - 1)] = option_log_weights(hazard, speed, passing, claim, over,
                                                                           cover_count[a], b - a);
}
array[K] vector[O] option_weight;
vector[K] joint;
for (k in 1:K) {
  vector[P] c = coef - intercept * intercept_gap(family, nuisance[k]);
  vector[O] eta = (offsets + X * c)[option_area] + option_atom;
  vector[O] weight = option_prior + log_lik(family, option_y, option_trials, eta, nuisance[k]);
  option_weight[k] = weight;
  joint[k] = sum(segment_log_sums(weight, option_start)) + nuisance_weight[k]
             + coefficients_lpdf(c | coef_mean, coef_sd, coef_centre);
}
