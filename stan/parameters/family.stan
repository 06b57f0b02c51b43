array[has_noise] real<lower=least(noise_var_prior), upper=most(noise_var_prior)> noise_var;  // Gaussian noise variance
array[has_dial] real<lower=dial_bounds[1], upper=dial_bounds[2]> dial;
