"""Krylov processes, secular equations, and the certificate of global optimality."""
