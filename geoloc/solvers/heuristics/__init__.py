"""Searches for any model. They give no bound."""
