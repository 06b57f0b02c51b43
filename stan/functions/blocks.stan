// For the sampler: blocks of consecutive intervals. Block g has the coefficients shift[g] + scale[g] * z, so that one z
// serves modes that lie far apart. The posterior is the same for any cuts, shifts and scales.

/** Block g holds the intervals first[g] to first[g + 1] - 1: those that start from cuts[g - 1] to below cuts[g]. */
array[] int block_starts(vector edge, vector cuts) {
  array[rows(cuts) + 2] int first = rep_array(rows(edge), rows(cuts) + 2);
  first[1] = 1;
  for (g in 1:rows(cuts)) first[g + 1] = rank(append_row(cuts[g], head(edge, rows(edge) - 1)), 1) + 1;
  for (g in 2:rows(cuts)) if (first[g + 1] < first[g]) reject("block_cuts must increase");
  return first;
}

/** The coefficients in the interval that is marked with a 1 among zeros. */
vector block_coefficients(vector z, data array[] vector shift, data array[] matrix scale, array[] int first, vector marked) {
  vector[rows(z)] coef = rep_vector(0, rows(z));
  for (g in 1:size(shift)) coef += sum(marked[first[g]:(first[g + 1] - 1)]) * (shift[g] + scale[g] * z);
  return coef;
}
