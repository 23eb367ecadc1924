"""The objective from the values themselves: the density of each, given some of the others."""
