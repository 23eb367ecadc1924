"""Finding the least value of any objective over a form's parameters, and judging that minimum."""
