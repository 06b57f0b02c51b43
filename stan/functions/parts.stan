// The positions of a study's optional parts in `parts`. A new part takes the next one, so earlier data stay valid.
int WEIGHTS() { return 1; }

/** The flag or count of an optional part. */
int part(array[] int parts, int position) {
  return position <= size(parts) ? parts[position] : 0;
}
