// Reads all the parameters. Leaves nuisance, the `sampled` coefficients, each stick's hazard, each option's atom and
// option_weight[k], and joint[k]: the log density of the data and the coefficients, with the nuisance at its k-th value
// and each area's options summed out.
vector[K] nuisance = nuisance_values(family, noise_var, dial, dispersion_bounds);
vector[K] joint = nuisance_log_weights(family, nuisance, dial, counts);
vector[P] sampled = coef_shift + coef_scale * z;
vector[O] option_atom = sqrt(effect_var) * atom_z[option_stick];
// A stick's hazard, -log(1 - length), is exponential with rate `concentration`. The 1e-4 keeps it finite as that goes to 0.
vector[S] unit_hazard = log1p_exp(length_z);
vector[S] hazard = unit_hazard / (concentration + 1e-4);
vector[S] speed = exp(arrival / -softness);
vector[O] option_prior = option_log_priors(hazard, speed, cover, cover_start, group_start);
array[K] vector[O] option_weight;
for (k in 1:K) {
  vector[P] coef = sampled - intercept * log_dispersion(family, nuisance[k]);
  vector[O] eta = (offsets + X * coef)[option_area] + option_atom;
  vector[O] weight = option_prior + log_lik(family, option_y, option_trials, eta, nuisance[k]);
  option_weight[k] = weight;
  joint[k] += sum(segment_log_sums(weight, option_start)) + coefficients_lpdf(coef | coef_mean, coef_sd, coef_centre);
}
