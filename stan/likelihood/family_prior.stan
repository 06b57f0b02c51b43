if (has_noise) noise_var[1] ~ prior(noise_var_prior);
if (continuous_dispersion) dial[1] ~ prior(noise_var_prior);
