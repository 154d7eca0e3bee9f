"""What every plan must obey."""
