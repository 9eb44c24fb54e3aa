# R survey's figures for examples/households. From the project's root: Rscript tests/reference/households.R
library(survey)
homes <- read.csv("examples/households/households.csv")
persons <- merge(read.csv("examples/households/persons.csv"), homes)
controls <- read.csv("examples/households/controls.csv")
persons$first <- as.numeric(!duplicated(persons$household))
persons$employed <- as.numeric(persons$employed == "yes")
persons$one <- 1
for (row in seq_len(nrow(controls))) {
  control <- controls[row, ]
  inside <- if (control$unit == "household") persons$first * (persons$tenure == control$tenure) else persons$sex == control$sex
  persons[[paste0("x", row)]] <- inside * (persons$area == control$area)
}
names <- paste0("x", seq_len(nrow(controls)))
design <- svydesign(ids = ~household, strata = ~area, weights = ~weight, data = persons)
design <- calibrate(
  design, reformulate(names, intercept = FALSE), setNames(controls$total, names),
  calfun = "raking", aggregate.stage = 1, epsilon = 1e-12
)
figures <- function(table, statistic, found) {
  data.frame(table, level = found[[1]], statistic, estimate = unname(coef(found)), variance = unname(SE(found))^2)
}
write.csv(rbind(
  figures("persons", "count", svyby(~one, ~age, design, svytotal)),
  figures("persons", "mean(employed)", svyby(~employed, ~age, design, svymean)),
  figures("homes", "total(rent)", svyby(~ I(rent * first), ~tenure, design, svytotal))
), "tests/reference/households.csv", row.names = FALSE)
