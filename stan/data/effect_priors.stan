vector[P + D] coef_mean;                      // normal priors of beta and then the effects, per unit of exposure: means
vector<lower=0>[P + D] coef_sd;               // and sds; published: 100, and for effects 100 / sd(count at the middle radius)
vector[P + D] coef_centre;                    // zeros; or 0, the means of X's other columns and zeros, to put beta[1]'s prior there
