# Stands in for the functions that a script must not really call while it is only being read.

FITTERS <- c("mxRun", "mxTryHard", "mxTryHardOrig", "mxTryHardWideSearch", "mxTryHardOrdinal", "mxTryHardctsem")
REFINERS <- c("mxAutoStart", "omxRunCI", "mxBootstrap")
SILENCED <- c("sink", "install.packages", "View", "pdf", "png", "jpeg", "tiff", "svg", "postscript", "dev.off")
WRITERS <- c("saveRDS", "save", "save.image", "write.table", "write.csv", "write.csv2", "write", "dput", "mxSave")

# Returns an environment with the `runs` that the script asks for, and `restore()`.
intercept_fitting <- function() {
  state <- new.env()
  state$runs <- list()
  originals <- mget(c(FITTERS, REFINERS), asNamespace("OpenMx"))
  for (name in FITTERS) replace_in_openmx(name, recorder(state, originals[[name]]))
  for (name in REFINERS) replace_in_openmx(name, function(model, ...) model)

  seeded <- FALSE
  masks <- c(
    sapply(SILENCED, function(name) function(...) invisible()),
    sapply(WRITERS, function(name) writer(state, get(name))),
    cat = writer(state, cat),
    writeLines = writer(state, writeLines),
    set.seed = function(...) {
      seeded <<- TRUE
      set.seed(...)
    },
    sapply(c("quit", "q"), function(name) function(...) {
      stop(structure(list(), class = c("script_quit", "condition")))
    })
  )
  attach(masks, name = "jbspec", warn.conflicts = FALSE)
  options(device = function(...) grDevices::pdf(NULL))

  state$unseeded <- function() !seeded && exists(".Random.seed", globalenv())
  state$restore <- function() {
    for (name in names(originals)) replace_in_openmx(name, originals[[name]])
    detach("jbspec")
  }
  state
}

replace_in_openmx <- function(name, value) {
  for (place in list(asNamespace("OpenMx"), as.environment("package:OpenMx"))) {
    unlockBinding(name, place)
    assign(name, value, place)
    lockBinding(name, place)
  }
}

recorder <- function(state, original) {
  force(original)
  function(model, ...) {
    if (identical(topenv(parent.frame()), asNamespace("OpenMx"))) {
      if (length(state$runs)) stop("this needs the results of a fit")
      return(original(model, ...))
    }
    if (!is(model, "MxModel")) stop("this is not an MxModel")
    argument <- substitute(model)
    run <- candidate(with_earlier_starts(model, state$runs), NULL, run = TRUE)
    run$names <- unique(c(run$names, if (is.name(argument)) as.character(argument)))
    run$result <- if (isFALSE(list(...)$useOptimizer)) model else without_estimates(model)
    state$runs <- c(state$runs, list(run))
    run$result
  }
}

# With NA for its estimates, a later model that fixes a cell at one of them gives itself away.
without_estimates <- function(model) {
  model@matrices <- lapply(model@matrices, function(matrix) {
    if (any(matrix@free)) matrix@values[matrix@free] <- NA
    matrix
  })
  model@submodels <- lapply(model@submodels, without_estimates)
  model@output <- list()
  model
}

with_earlier_starts <- function(model, runs) {
  starts <- omxGetParameters(model, indep = TRUE)
  for (run in rev(runs)) {
    if (!anyNA(starts)) break
    earlier <- omxGetParameters(run$model, indep = TRUE)
    known <- intersect(names(starts)[is.na(starts)], names(earlier))
    starts[known] <- earlier[known]
    if (length(known)) model <- omxSetParameters(model, known, values = starts[known], indep = TRUE)
  }
  model
}

# After a fit that did not happen, writing would replace the user's real results with empty ones.
writer <- function(state, original) {
  force(original)
  function(...) {
    if (length(state$runs)) {
      list(...)
      return(invisible())
    }
    call <- sys.call()
    call[[1]] <- original
    eval(call, parent.frame())
  }
}
