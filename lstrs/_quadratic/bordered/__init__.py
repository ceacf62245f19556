"""LSTRS: the trust-region subproblem as an eigenproblem of the bordered matrix B(α)."""
