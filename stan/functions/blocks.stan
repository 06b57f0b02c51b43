/*
 * For the sampler: blocks of consecutive candidates for a change point. Block g has the coefficients shift[g] +
 * scale[g] * z, so one z serves modes that lie far apart. The posterior is the same for any shift and scale.
 */

/** Block g holds the intervals first[g] to first[g + 1] - 1. Those that start below cuts[1] form block 1.
    A cut outside the edges leaves a block empty. */
array[] int block_starts(vector edge, vector cuts) {
  array[rows(cuts) + 2] int first;
  first[1] = 1;
  for (g in 1:rows(cuts)) {
    first[g + 1] = rank(append_row(cuts[g], head(edge, rows(edge) - 1)), 1) + 1;
    if (first[g + 1] < first[g]) reject("block_cuts must increase: ", cuts);
  }
  first[rows(cuts) + 2] = rows(edge);
  return first;
}

/** The block of each candidate. */
array[] int block_of(array[] int first) {
  array[first[size(first)] - 1] int block;
  for (g in 1:(size(first) - 1)) for (c in first[g]:(first[g + 1] - 1)) block[c] = g;
  return block;
}

/** The coefficients of each block. */
array[] vector block_coefficients(vector z, data array[] vector shift, data array[] matrix scale) {
  array[size(shift)] vector[rows(z)] coef;
  for (g in 1:size(shift)) coef[g] = shift[g] + scale[g] * z;
  return coef;
}

/** Log Jacobian of each block's map. */
vector block_log_volumes(array[] matrix scale) {
  vector[size(scale)] volume;
  for (g in 1:size(scale)) volume[g] = sum(log(diagonal(scale[g])));
  return volume;
}
