// The background's grouping terms. Strata whose levels are sampled are the last of them, with a flat prior.
int<lower=0> A;                               // terms
int<lower=0, upper=1> ends_in_strata;         // 1 if the last one is the strata
array[A] int<lower=1> group_levels;           // each term's levels
array[A * N] int<lower=1> group;              // each row's level in the first term, then the second...; numbered through all terms
array[A - ends_in_strata] vector[3] group_var_prior;  // of each term's variance

// The background's field, by nearest neighbours. Its places are in an order in which each depends on earlier ones alone.
int<lower=0> U;                               // places; 0 for no field, with B = T = V = 0
array[U] int<lower=1, upper=U> place;         // the place of each element of `field`
array[U > 0 ? N : 0] int<lower=1, upper=U> row_place;  // and of each row
matrix[U, 3] position;                        // each place's coordinates, in your unit; on a plane the third is 0
int<lower=0> B;                               // neighbours of each place
array[B, U] int<lower=0, upper=U> neighbour;  // those places, all in earlier waves; 0 where there are too few
int<lower=0> V;                               // waves: runs of places that do not depend on one another
array[V] int<lower=1> wave_size;              // their lengths
real<lower=0> spatial_scale;                  // usually the largest distance between places
int<lower=0> T;                               // decays at which the kriging weights are found, to be interpolated
vector[T] log_decay_grid;                     // their logs, times spatial_scale, evenly spaced
vector[3] spatial_var_prior;                  // of the field's variance
vector[3] spatial_decay_prior;                // of spatial_decay * spatial_scale

// For the sampler: pseudo-observations, for partial centring. Each is a value, and a and b of its variance a + b * noise_var.
// Any give the same posterior. By hand: [0, 1, 0].
matrix[sum(group_levels), 3] group_pseudo;    // of each level's mean predictor
matrix[U, 3] field_pseudo;                    // of each place's
