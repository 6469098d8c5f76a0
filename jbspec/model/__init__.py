"""The intermediate representation. No I/O, no pandas."""
