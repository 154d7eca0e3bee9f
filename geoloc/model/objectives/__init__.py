"""What plans are judged by."""
