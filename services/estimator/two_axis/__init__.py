"""The filter on azimuth and elevation. docs/two-axis.md explains the model."""
