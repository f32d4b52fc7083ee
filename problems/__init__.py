"""What is solved: the expression graph, its readers, presolve, machine code and the catalogue."""
