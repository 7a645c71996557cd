"""What can be learnt of a Pde before it is solved: its features, orders, speeds and faults."""
