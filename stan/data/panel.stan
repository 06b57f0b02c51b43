// The panel, with one row for each observed cell
int<lower=1> N;                               // sites
int<lower=2> M;                               // times
int<lower=1> R;                               // rows
int<lower=1> P;                               // columns of X
vector[R] y;                                  // outcome
matrix[R, P] X;                               // predictors, with a first column of ones for an intercept
array[R] int<lower=1, upper=N> site;          // each row's site
array[R] int<lower=1, upper=M> when;          // each row's position in `time`
vector[M] time;                               // the times, increasing, in your unit
matrix<lower=0>[N, N] distance;               // between sites, in your unit
real<lower=0> distance_scale;                 // usually max(distance)

// The model
int<lower=1, upper=4> correlation;            // in space: 1 exponential, 2 Matern 3/2, 3 Matern 5/2, 4 power exponential
real<lower=0, upper=2> power;                 // of the last
int<lower=0, upper=1> nugget;                 // 0 drops the noise

// Priors. [family, a, b] is 1 normal, 2 gamma, 3 inverse gamma, 4 beta or 5 uniform, with its two parameters.
vector<lower=0>[M] change_weight;             // of each time being the last before the change; time M means no change
array[2] vector[P] coef_mean;                 // normal priors of beta, before and after: means
array[2] vector<lower=0>[P] coef_sd;          // and sds
array[2] vector[P] coef_centre;               // zeros; or 0 and the means of X's other columns, to put beta[1]'s prior there
array[3] vector[3] field_var_prior;           // of U, W and V, such as [3, 2, variance(y) / 4]
array[3] vector[3] time_decay_prior;          // per unit of time
array[3] vector[3] space_decay_prior;         // of space_decay * distance_scale
array[2 * nugget] vector[3] noise_var_prior;  // before and after
