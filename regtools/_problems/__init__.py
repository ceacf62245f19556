"""The linear test problems of P. C. Hansen's Regularization Tools 4.1.

See Numer. Algorithms 46 (2007) 189-194. Each discretises ∫K(s, t)f(t)dt = g(s), with a row of A
for each s. "Galerkin" means orthonormal box functions on cells of width h, so that x ≈ √h·f.
Where the toolbox subtracts antiderivatives, the difference is taken here in closed form.
"""
