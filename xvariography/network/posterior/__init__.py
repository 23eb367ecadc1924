"""The fitted network as a whole: its state, predictions, draws and validation."""
