"""Reads Mplus input, and the input that an output file repeats."""
