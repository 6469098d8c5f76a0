"""Model to text, one module or folder per target. Installs as jbspec.emitters."""
