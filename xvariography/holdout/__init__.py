"""Values that are hidden and then predicted. Whatever learns from its own errors gets them here."""
