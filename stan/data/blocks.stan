// For the sampler: blocks of radii, each with its own map from z to (beta, effect), so that their modes coincide.
// Any choice gives the same posterior. By hand: G = 1, no cuts, a shift of zeros and an identity scale.
int<lower=1> G;                               // blocks
vector[G - 1] block_cuts;                     // increasing radii that separate them, each one of the distances
array[G] vector[P + 1] block_shift;           // (beta, effect) at z = 0
array[G] matrix[P + 1, P + 1] block_scale;    // lower triangular, with a positive diagonal
