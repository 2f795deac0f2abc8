"""Two-sample comparisons of means, as in A/B tests."""
