"""Model and arrays to likelihood, derivatives and optimum."""
