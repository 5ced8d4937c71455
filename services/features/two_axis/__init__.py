"""What windows show best for the two-axis filter: bias, noise, gravity and the mounting."""
