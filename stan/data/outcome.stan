// The outcome and predictors
int<lower=1> N;                               // rows
int<lower=0> P;                               // columns of X
int<lower=1, upper=4> family;                 // 1 Gaussian, 2 (Bernoulli or) binomial, 3 Poisson, 4 negative binomial, whose mean is r * exp(predictor)
vector[N] y;                                  // outcome
vector<lower=0>[N] trials;                    // binomial trials; ones in every other family
vector[N] offsets;                            // added to the predictor; zeros for none
matrix[N, P] X;                               // predictors, with a first column of ones for an intercept
vector[P] intercept;                          // 1 at the intercept and 0 elsewhere; affects speed alone
