"""Secondary variables: those that a model uses, and their cells near those of the primary."""
