"""What a plan can do to the values before they are kriged, and to the field afterwards."""
