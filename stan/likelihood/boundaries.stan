// joint[k]: the log density of the data and coefficients, with the family's nuisance at its k-th value. Each area's
// options are summed out: the sticks that cover it, and its private atom.
vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
vector[K] nuisance_weight = nuisance_log_weights(family, nuisance, dial, counts);
vector[P] coef = coef_shift + coef_scale * z;
vector[C + N] option_atom = sqrt(effect_var) * atom_z[option_stick];
// -log(1 - V) is exponential with rate `concentration`. The guard keeps it finite as that goes to 0.
vector[S] unit_hazard = log1p_exp(length_z);
vector[C + N] log_weight = stick_log_weights(unit_hazard / (concentration + 1e-4), arrival / softness, stick, start,
                                             area_of, pair, own, rival, entry_start);
vector[C + N] option_prior = log_weight[option_order];
array[K] vector[C + N] option_weight;
vector[K] joint;
for (k in 1:K) {
  vector[P] c = coef - intercept * intercept_gap(family, nuisance[k]);
  vector[C + N] eta = (offsets + X * c)[option_area] + option_atom;
  vector[C + N] weight = option_prior + log_lik(family, option_y, option_trials, eta, nuisance[k]);
  option_weight[k] = weight;
  joint[k] = sum(segment_log_sums(weight, option_start)) + nuisance_weight[k]
             + coefficients_lpdf(c | coef_mean, coef_sd, coef_centre);
}
