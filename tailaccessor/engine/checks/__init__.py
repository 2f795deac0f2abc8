"""The checks that give a warning. Each returns its messages, and none changes a result."""
