"""Independent answers that the tests and the benchmarks both compare stancp with."""
