"""The system as a sparse matrix, whose four subproblems go to a backend."""
