"""The input and output layer: labelled data to observations, and results to CF files."""
