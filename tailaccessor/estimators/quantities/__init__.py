"""What is estimated, in files named as the user calls it."""
