vector[R] radius_coef_mean;                   // normal priors of radius_coef: means; published: zeros
vector<lower=0>[R] radius_coef_sd;            // sds; published: 1 / sqrt(R)
vector<lower=0, upper=1>[R] radius_coef_tied; // 1 multiplies that sd by sqrt(1 - radius_sd^2); published: ones
vector[R] radius_coef_centre;                 // as coef_centre; published: zeros
vector[3] radius_sd_prior;                    // below 1; published: [5, 0, 1]
vector[3] radius_decay_prior;                 // of radius_decay * field_scale; published: [2, 1, 1]

// For the sampler: the field's preconditioner. Any choice gives the same posterior. By hand: H = 0.
int<lower=0> H;                               // combinations that the data pin
matrix[R + J, H] guide;                       // their weights on radius_coef less its prior mean, and the field at the knots, over their sds
vector[H] guide_aim;                          // their values
