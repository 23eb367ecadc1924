"""Cycles, trends and changes of scale that are taken out before modelling and put back after."""
