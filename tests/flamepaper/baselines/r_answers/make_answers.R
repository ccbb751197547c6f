# Simulates a small study and records what MatchIt and Matching make of it.
# Run in this folder: Rscript make_answers.R
suppressPackageStartupMessages({
  library(MatchIt)
  library(Matching)
})

set.seed(1)
n <- 500
age <- round(rnorm(n, 40, 10), 4)
income <- round(exp(0.02 * age + rnorm(n, 0, 0.4)), 4)
urban <- rbinom(n, 1, 0.4)
smoker <- rbinom(n, 1, 0.2 + 0.2 * urban)
treated <- rbinom(n, 1, plogis(-3.6 + 0.05 * age + 0.2 * income + 0.6 * urban - 0.4 * smoker))
outcome <- round(0.2 * age + income + 2 * urban - smoker + 3 * treated + rnorm(n, 0, 0.5), 4)
data <- data.frame(age, income, urban, smoker, treated, outcome)
model <- treated ~ age + income + urban + smoker
x <- as.matrix(data[1:4])

# The control of each treated unit, as a row number from 0; NA in the controls' own rows.
partners <- function(treated_rows, control_rows) {
  stopifnot(!anyDuplicated(treated_rows))
  replace(rep(NA, n), treated_rows, control_rows - 1)
}
matchit_partners <- function(fit) {
  partners(as.integer(rownames(fit$match.matrix)), as.integer(fit$match.matrix))
}

score <- matchit(model, data, method = NULL, distance = "glm")$distance
# Given the scores themselves and replace = TRUE, MatchIt 4.5.1 takes the nearest control from below
# even when one above is closer. Given their distances it takes the nearest, as Matching does.
gaps <- abs(outer(score[treated == 1], score[treated == 0], "-"))
propensity <- matchit(model, data, method = "nearest", distance = gaps, replace = TRUE)
by_matching <- Match(outcome, treated, score, distance.tolerance = 0)
stopifnot(as.integer(propensity$match.matrix) == by_matching$index.control)

mahalanobis <- matchit(model, data, method = "nearest", distance = "mahalanobis", replace = TRUE)
cem <- matchit(model, data, method = "cem")
cem_4_bins <- matchit(model, data, method = "cem", cutpoints = 4)

# GenMatch with its default population and stopping rule, from five seeds.
searches <- lapply(1:5, function(seed) {
  suppressWarnings(GenMatch(
    treated, x, distance.tolerance = 0, print.level = 0, int.seed = seed, unif.seed = seed
  ))
})
genetic <- lapply(searches, function(search) {
  Match(outcome, treated, x, Weight.matrix = search, distance.tolerance = 0)
})

write.csv(data.frame(
  data,
  propensity = score,
  propensity_partner = matchit_partners(propensity),
  mahalanobis_partner = matchit_partners(mahalanobis),
  genetic_partner = partners(genetic[[1]]$index.treated, genetic[[1]]$index.control),
  cem_stratum = as.integer(cem$subclass),
  cem_4_bins_stratum = as.integer(cem_4_bins$subclass)
), "units.csv", row.names = FALSE, na = "")

write.csv(data.frame(
  weight = t(sapply(searches, function(search) search$par)),
  p_value = t(sapply(searches, function(search) search$value)),
  att = sapply(genetic, function(fit) fit$est)
), "genetic.csv", row.names = FALSE)

packages <- c("base", "MatchIt", "Matching", "rgenoud")
writeLines(paste(packages, sapply(packages, function(name) format(packageVersion(name)))), "versions.txt")
