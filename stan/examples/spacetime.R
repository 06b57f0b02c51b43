# After which year did particulate matter change? Yearly means at five rural stations in Germany.
# Run `Rscript spacetime.R` from anywhere, or setwd() to this folder and go line by line. Needs cmdstanr.
script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
here <- if (length(script)) dirname(gsub("~+~", " ", script, fixed = TRUE)) else "."

quarters <- read.csv(file.path(here, "../../data/german_pm10.csv"))
quarters$year <- as.integer(substr(quarters$quarter, 1, 4))
rows <- aggregate(log_pm10 ~ station + lon + lat + year, quarters, mean)
rows <- rows[rows$station %in% sort(unique(rows$station))[1:5], ]
years <- sort(unique(rows$year))
km <- 111.2 * cbind(rows$lon * cos(mean(rows$lat) * pi / 180), rows$lat)
data <- list(
  N = nrow(rows), P = 1, M = length(years), X = model.matrix(~1, rows), y = as.vector(scale(rows$log_pm10)),
  time = years, when = match(rows$year, years), distance = as.matrix(dist(km))
)

model <- cmdstanr::cmdstan_model(file.path(here, "spacetime.stan"), dir = tempdir())
fit <- model$sample(data, seed = 1, parallel_chains = 2, refresh = 0)
print(fit$summary(c("field_var", "noise_var")), width = 100)

probability <- colMeans(fit$draws("change_probability", format = "matrix"))
print(data.frame(last_year_before = years, probability = round(probability, 3)), row.names = FALSE)
