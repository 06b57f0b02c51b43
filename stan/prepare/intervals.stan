// The C intervals into which the sorted distances `d` cut the radius's `span`, their blocks and their log prior
int C = size(first_outside(d, span));
array[C] int beyond = first_outside(d, span);
vector[C + 1] edge = interval_edges(d, beyond, span);
array[G + 1] int first = block_starts(edge, block_cuts);
array[C] int block = block_of(first);
vector[C] log_prior = interval_log_prior(edge, radius_prior, span) + block_log_volumes(block_scale)[block];
