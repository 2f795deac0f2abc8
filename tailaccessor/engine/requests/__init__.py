"""What a call asks for: its parsed options, and the checks that raise an error."""
