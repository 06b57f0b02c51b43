"""A model of two parameters, whose posteriors are known."""

import stancp

PROGRAM = """
parameters {
  vector[2] z;
}
model {
  target += 3 * z[1] - exp(z[1]) + LOG_DENSITY;
}
generated quantities {
  real log_density = 3 * z[1] - exp(z[1]) + LOG_DENSITY;
  real gamma = exp(z[1]);
  real child = normal_rng(z[2], 1);
}
"""


class Toy(stancp.Model):
    """A log-gamma, and a second variable with the given log density. `child` is that plus a standard normal."""

    name = "toy"
    fit_class = stancp.Fit
    settings = stancp.Settings(draws=400, method="proposal")
    draw_outcome = outcomes = log_likelihood = None

    def __init__(self, second, modes, places=(0,)):
        super().__init__("y ~ 1", {"y": [0.0, 1.0]})
        self.read()
        self.declare(stancp.Parameter("gamma"), stancp.Parameter("child"))
        self.second, self.modes, self.places = second, modes, places

    def stan_code(self):
        return PROGRAM.replace("LOG_DENSITY", self.second)

    def build_data(self):
        return {}

    def starts(self, chains, rng):
        inits = [{"z": rng.normal([0, self.places[chain % len(self.places)]])} for chain in range(chains)]
        return stancp.Starts(inits, modes=self.modes)
