"""The stations' own records: their staircase, the conjugate model, and its missing values."""
