"""What a long record says of its own stations: a second estimate for their gaps, blended with kriging's."""
