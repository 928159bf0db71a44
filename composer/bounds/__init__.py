"""Lower bounds on the optimum. Each holds for every valid clustering of its problem."""
