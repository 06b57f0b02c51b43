log_density = log_total(to_matrix(joint));
if (has_noise) log_density += prior_lpdf(noise_var[1] | noise_var_prior);
if (continuous_dispersion) log_density += prior_lpdf(dial[1] | noise_var_prior);
