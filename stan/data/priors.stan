// Priors. [family, a, b] is 1 normal, 2 gamma, 3 inverse gamma, 4 beta or 5 uniform, with its two parameters.
// Those of parameters that your model lacks still need values.
vector[3] noise_var_prior;                    // Gaussian family; published: [3, 0.01, 0.01]. Also a continuous r's.
array[2] int<lower=0> dispersion_bounds;      // negative binomial's r; published: [1, 100]. [0, 0] makes it continuous.
