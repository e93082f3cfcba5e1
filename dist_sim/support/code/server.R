# Runs a user's R functions for one Python process, with base R alone. r_values.py has the form of
# a value. A request comes on the standard input. Its answer goes to a file, and a mark on the
# standard output then says so, since the user's code may print there too.
local(envir = new.env(parent = baseenv()), {
  answer_path <- commandArgs(TRUE)[1]
  mark <- commandArgs(TRUE)[2]
  input <- file("stdin", "rb")

  read_texts <- function(con, n) {
    texts <- readBin(con, "character", n)
    Encoding(texts) <- "UTF-8"
    texts
  }

  read_value <- function(con) {
    head <- readBin(con, "integer", 3)
    n <- head[2]
    value <- switch(head[1] + 1,
      NULL, readBin(con, "logical", n), readBin(con, "integer", n), readBin(con, "double", n),
      read_texts(con, n), lapply(seq_len(n), function(i) read_value(con)))
    for (i in seq_len(head[3])) {
      name <- read_texts(con, 1)
      attr(value, name) <- read_value(con)
    }
    value
  }

  write_texts <- function(texts, con) {
    if (length(texts)) {
      bytes <- writeBin(enc2utf8(as.vector(texts)), raw(), useBytes = TRUE)
      writeBin(length(bytes), con)
      writeBin(bytes, con)
    }
  }

  write_value <- function(value, con) {
    if (is.object(value) && !is.factor(value) && !is.data.frame(value)) value <- plain(value)
    kind <- match(typeof(value), c("NULL", "logical", "integer", "double", "character", "list"))
    if (is.na(kind)) stop("The function returned a ", class(value)[1], ".", call. = FALSE)
    kept <- attributes(value)
    kept <- kept[names(kept) %in% c("class", "levels", "dim")]
    kept$names <- names(value)
    writeBin(c(kind - 1L, length(value), length(kept)), con)
    attributes(value) <- NULL
    if (kind == 6) {
      for (item in value) write_value(item, con)
    } else if (kind == 5) {
      writeBin(is.na(value), con)
      write_texts(value, con)
    } else if (kind > 1) {
      writeBin(value, con)
    }
    write_texts(names(kept), con)
    for (item in kept) write_value(unname(item), con)
  }

  # mice's result stands for its completed copies, and a fitted model for its coefficients.
  plain <- function(value) {
    if (inherits(value, "mids")) return(unname(unclass(mice::complete(value, "all"))))
    if (inherits(value, c("Date", "POSIXt"))) return(as.numeric(value))
    estimates <- if (is.list(value)) tryCatch(stats::coef(value), error = function(e) NULL)
    if (!is.numeric(estimates) || is.null(names(estimates))) return(unclass(value))
    variances <- diag(as.matrix(stats::vcov(value)))[names(estimates)]
    is_normal <- inherits(value, "glm") && !inherits(value, "svyglm") &&
      value$family$family %in% c("binomial", "poisson")
    df <- if (inherits(value, "lm") && !is_normal) value$df.residual else Inf
    data.frame(term = names(estimates), estimate = unname(estimates),
               std_error = sqrt(unname(variances)), df = df)
  }

  # `source` also looks beside the user's file, and tells what it has read.
  script <- NULL
  sourced <- character()
  shims <- attach(NULL, name = "dist_sim")
  shims$source <- function(file, local = FALSE, ...) {
    if (is.character(file)) {
      beside <- file.path(dirname(script$place), file)
      if (!file.exists(file) && file.exists(beside)) file <- beside
      sourced <<- c(sourced, normalizePath(file, mustWork = FALSE))
    }
    base::source(file, local = if (isTRUE(local)) parent.frame() else local, ...)
  }
  attached <- search()
  defaults <- options()

  # Each call starts from an empty workspace, or its result would depend on the calls before it.
  load_function <- function(request) {
    if (!identical(script$text, request$text)) {
      for (name in setdiff(search(), attached)) detach(name, character.only = TRUE, force = TRUE)
      code <- parse(text = request$text, keep.source = FALSE, encoding = "UTF-8")
      script <<- list(text = request$text, code = code)
    }
    script$place <<- request$place
    sourced <<- character()
    rm(list = ls(globalenv(), all.names = TRUE), envir = globalenv())
    options(defaults)
    if (dir.exists(request$folder)) setwd(request$folder)
    set.seed(request$seed, "Mersenne-Twister", "Inversion", "Rejection")
    eval(script$code, globalenv())
    set.seed(request$seed)  # a set.seed in the file would give every trial the same numbers
    get(request$name, globalenv(), mode = "function")
  }

  # The names and the words in a piece of code. A star stands for any name.
  mentions <- function(code) {
    if (is.name(code)) return(as.character(code))
    if (is.character(code)) return(c(code, unlist(strsplit(code, "[^[:alnum:]._]+"))))
    if (!is.call(code) && !is.pairlist(code)) return(character())
    parts <- as.list(code)
    callee <- if (is.call(code) && is.name(parts[[1]])) as.character(parts[[1]]) else ""
    is_known <- function(x) is.character(x) || exists(deparse(x)[1], globalenv(), mode = "function")
    is_lookup <- callee %in% c("get", "get0", "mget", "match.fun", "do.call", "eval", "parse") &&
      length(parts) > 1 && !is_known(parts[[2]])
    c(if (is_lookup) "*", unlist(lapply(parts, mentions), use.names = FALSE))
  }

  statement <- function(code) {
    is_call_of <- function(x, names) is.call(x) && is.name(x[[1]]) && deparse(x[[1]]) %in% names
    is_function <- is_call_of(code, c("<-", "=")) && is.name(code[[2]]) &&
      is_call_of(code[[3]], "function")
    list(text = paste(deparse(code, control = c("keepInteger", "keepNA", "digits17")), collapse = "\n"),
         defines = if (is_function) as.character(code[[2]]) else "",
         mentions = as.list(unique(mentions(code))))
  }

  actions <- list(
    call = function(request) {
      # By name, so that a message does not hold the whole data frame.
      values <- request$arguments
      symbols <- lapply(sprintf(".argument%d", seq_along(values)), as.name)
      place <- list2env(stats::setNames(values, as.character(symbols)), parent = globalenv())
      place[[request$name]] <- load_function(request)
      names(symbols) <- unlist(request$keywords)
      eval(as.call(c(as.name(request$name), symbols)), place)
    },
    describe = function(request) {
      parameters <- as.list(formals(args(load_function(request))))
      is_required <- vapply(parameters, function(x) identical(x, quote(expr = )), TRUE)
      list(parameters = as.list(names(parameters)), required = as.list(unname(is_required)),
           sourced = as.list(sourced))
    },
    statements = function(request) {
      lapply(as.list(parse(text = request$text, keep.source = FALSE, encoding = "UTF-8")), statement)
    }
  )

  serve <- function(request) {
    warned <- character()
    keep <- function(condition) {
      warned <<- c(warned, conditionMessage(condition))
      tryInvokeRestart("muffleWarning")
    }
    encoded <- function(answer) {
      con <- rawConnection(raw(), "wb")
      on.exit(close(con))
      write_value(c(answer, list(warnings = as.list(unique(warned)))), con)
      rawConnectionValue(con)
    }
    tryCatch({
      value <- withCallingHandlers(actions[[request$action]](request), warning = keep)
      encoded(list(value = value))
    }, error = function(error) encoded(list(error = conditionMessage(error))))
  }

  while (length(size <- readBin(input, "integer"))) {
    con <- rawConnection(readBin(input, "raw", size))
    request <- read_value(con)
    close(con)
    writeBin(serve(request), answer_path)
    while (sink.number()) sink()
    cat(mark)
    flush(stdout())
  }
})
