"""Runs another program on an emitted model and compares."""
