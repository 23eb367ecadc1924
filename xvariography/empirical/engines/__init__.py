"""The three exact ways of summing over pairs, and the choice between them."""
