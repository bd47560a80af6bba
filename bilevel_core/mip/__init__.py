"""SCIP, in a process of its own."""
