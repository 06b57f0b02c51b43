// The field, by nearest neighbours. Places are the locations in an order in which each depends on earlier ones alone.
int<lower=0> M;                               // distinct locations; 0 for no field, with B = T = V = 0
array[M > 0 ? N : 0] int<lower=1, upper=M> location;  // each row's location
array[M] int<lower=1, upper=M> place;         // each location's place
matrix[M, 3] position;                        // each place's coordinates, in your unit; on a plane the third is 0
int<lower=0> B;                               // neighbours of each place
array[B, M] int<lower=0, upper=M> neighbour;  // those places, all in earlier waves; 0 where there are too few
int<lower=0> V;                               // waves: runs of places that do not depend on one another
array[V] int<lower=1> wave_size;              // their lengths
real<lower=0> field_scale;                    // usually the largest distance between locations
int<lower=0> T;                               // decays at which the kriging weights are found, to be interpolated
vector[T] log_decay_grid;                     // their logs, times field_scale, evenly spaced

// For the sampler: a pseudo-observation of each place, for partial centring. Any gives the same posterior. By hand: zeros.
vector<lower=0>[M] hint_precision;            // its precision
vector[M] hint;                               // and its value
