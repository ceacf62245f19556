"""What changes the weights, the penalty or A from round to round, and the loop that drives it."""
