# R survey's figures, which the tests hold Crossfoot to. Run from this folder: Rscript r_survey.R
# It also writes the samples that it draws from the schools population. Made with survey 4.1.
suppressMessages(library(survey))
set.seed(1)
read <- function(name) read.csv(file.path("../../examples/schools", name), colClasses = c(cds = "character"))
keep <- function(frame, name) { write.csv(frame, name, row.names = FALSE, na = ""); frame }
population <- read("population.csv"); strat <- read("stratified.csv")
one <- read("one_stage.csv"); two <- read("two_stage.csv")
figures <- list()

record <- function(case, design, intervals = FALSE) {
  design <- update(design, one = 1, yes = as.numeric(awards == "Yes"))
  for (level in c("E", "H", "M", "Total")) {
    part <- if (level == "Total") design else subset(design, stype == level)
    add <- function(statistic, fit, awards = "Total", limits = c(NA, NA), effect = NA)
      figures[[length(figures) + 1]] <<- data.frame(
        case, stype = level, awards, statistic, estimate = as.numeric(coef(fit))[1], se = as.numeric(SE(fit))[1],
        df = if (!intervals) NA else degf(switch(statistic, count = subset(part, yes == 1),
          `ratio(api_stu, enroll)` = subset(part, !is.na(enroll)), part)),
        ci_low = limits[1], ci_high = limits[2], deff = effect)
    smooth <- function(statistic, f, formula) {
      fit <- f(formula, part, na.rm = TRUE, deff = intervals)
      if (intervals) add(statistic, fit, limits = confint(fit, df = degf(part)), effect = as.numeric(deff(fit)))
      else add(statistic, fit)
    }
    add("count", svytotal(~yes, part), "Yes")
    smooth("total(api_stu)", svytotal, ~api_stu)
    smooth("mean(api00)", svymean, ~api00)
    add("ratio(api_stu, enroll)", svyratio(~api_stu, ~enroll, part, na.rm = TRUE))
    if (!intervals) { add("share", svymean(~yes, part), "Yes"); next }
    add("share", svymean(~yes, part), "Yes", as.numeric(confint(svyciprop(~yes, part, method = "beta"))),
        as.numeric(deff(svymean(~yes, part, deff = TRUE))))
    for (p in c(0.25, 0.5)) {
      fit <- svyquantile(~api00, part, p)
      # Where a limit falls within the smallest value's weight, R takes the second smallest value, though
      # the smallest is the first to reach it. Those intervals are left out.
      below <- svymean(~I(as.numeric(api00 <= coef(fit))), part); w <- weights(part, "sampling")
      first <- w[which.min(part$variables$api00)] / sum(w)
      if (confint(below, df = degf(part))[1] > first) add(sprintf("quantile(api00, %s)", p), fit, limits = as.numeric(confint(fit)))
    }
  }
}

stratified <- svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = strat)
clustered <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = one)
record("stratified", stratified, TRUE)
record("with_replacement", svydesign(~1, strata = ~stype, weights = ~pw, data = strat), TRUE)
record("one_stage", clustered, TRUE)
record("two_stage", svydesign(~dnum + cds, fpc = ~fpc1 + fpc2, data = two), TRUE)

# Counties, then districts, then schools.
some <- function(values, n) values[sample.int(length(values), min(n, length(values)))]
three <- transform(population, n1 = length(unique(cname)),
                   n2 = as.numeric(ave(dnum, cname, FUN = function(d) length(unique(d)))),
                   n3 = ave(dnum, cname, dnum, FUN = length))
three <- three[three$cname %in% some(unique(three$cname), 12), ]
three <- do.call(rbind, lapply(split(three, three$cname), function(c) c[c$dnum %in% some(unique(c$dnum), 4), ]))
three <- do.call(rbind, lapply(split(three, paste(three$cname, three$dnum)), function(d) d[some(seq_len(nrow(d)), 3), ]))
record("three_stage", svydesign(~cname + dnum + cds, fpc = ~n1 + n2 + n3, nest = TRUE, data = keep(three, "three_stage.csv")))

totals <- c(6194, 755, 1018, 5122, 3914069); model <- ~stype + sch_wide + api99
fit <- function(design, ...) calibrate(design, model, totals, epsilon = 1e-11, maxit = 500, ...)
record("linear", fit(clustered))
record("raking", fit(clustered, calfun = "raking"))
record("raking_stratified", fit(stratified, calfun = "raking"))
record("bounded_linear", fit(clustered, bounds = c(0.6, 1.6)))
record("bounded_raking", fit(clustered, calfun = "raking", bounds = c(0.6, 1.6)))
record("logit", fit(clustered, calfun = "logit", bounds = c(0.6, 1.7)))
record("weight_bounds", fit(stratified, bounds = c(14.8, 45.2), bounds.const = TRUE))
record("same_weight", fit(clustered, calfun = "raking", aggregate.stage = 1))

# Zones of two districts each, but for the last three, which have one.
zoned <- transform(one, zone = c(1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 8, 9)[as.integer(factor(dnum))], size = 40)
invisible(keep(zoned, "zoned.csv"))
for (policy in c("certainty", "average", "adjust")) {
  options(survey.lonely.psu = policy)
  design <- svydesign(~dnum, strata = ~zone, weights = ~pw, fpc = ~size, data = zoned)
  # R drops the strata that a domain misses before it averages; a calibrated design keeps them.
  record(paste0("lonely_", policy), if (policy == "average") fit(design) else design)
}
options(survey.lonely.psu = "fail")
merged <- transform(zoned, zone = pmin(zone, 7), size = ifelse(zone > 6, 120, 40))
record("lonely_collapse", svydesign(~dnum, strata = ~zone, weights = ~pw, fpc = ~size, data = merged))

# Unequal probabilities, with Hajek's approximation standing in for the joint ones.
pps <- transform(strat[seq(1, 200, by = 5), ], p = api_stu / max(api_stu) * 0.6 + 0.02)
joint <- outer(pps$p, pps$p) * (1 - outer(1 - pps$p, 1 - pps$p) / sum(1 - pps$p)); diag(joint) <- pps$p
pairs <- which(upper.tri(joint), arr.ind = TRUE)
invisible(keep(data.frame(id_a = pps$cds[pairs[, 1]], id_b = pps$cds[pairs[, 2]], probability = joint[pairs]), "pairs.csv"))
pps <- keep(transform(pps, pw = 1 / p), "pps.csv")
record("joint", svydesign(~1, probs = ~p, pps = ppsmat(joint, tolerance = 0), data = pps))

record("jackknife", as.svrepdesign(clustered, type = "JK1", mse = TRUE))
record("jackknife_raked", fit(as.svrepdesign(stratified, type = "JKn", mse = TRUE), calfun = "raking"))
supplied <- round(strat$pw * matrix(runif(200 * 8, 0.4, 1.6), 200), 3); colnames(supplied) <- paste0("rep", 1:8)
invisible(keep(cbind(strat, supplied), "supplied.csv"))
given <- function(type, ...) svrepdesign(data = strat, repweights = supplied, weights = ~pw, type = type, mse = TRUE, ...)
record("supplied_brr", given("BRR"), TRUE)
record("supplied_fay", given("Fay", rho = 0.3))
record("supplied_sdr", given("successive-difference"))
record("supplied_jackknife", given("JK1", scale = 7 / 8))
record("supplied_scaled", given("JKn", scale = 1, rscales = (1:8) / 10))
record("supplied_bootstrap", given("bootstrap"))
record("supplied_raked", fit(given("BRR"), calfun = "raking", compress = FALSE))

write.csv(do.call(rbind, figures), "r_survey.csv", row.names = FALSE, na = "")
