"""The methods of `tikhonov`. Each offers the path of solutions x(μ) to a rule or a target."""
