"""Runs another program on an emitted model and compares."""

PROGRAMS = ("openmx", "lavaan", "semopy")
