"""The linear form of a model."""
