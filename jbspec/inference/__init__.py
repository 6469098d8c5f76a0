"""The fitted model: standard errors, tests, intervals and scores."""
