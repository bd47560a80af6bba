"""What any algorithm may use on the lower level."""
