/** Phi(x) is within 0.01 of inv_logit(x times this), which stands for it to keep the tails finite. */
real PROBIT_TO_LOGIT() { return 1.702; }
