"""What leads a solver to the solution: guesses, initial states, and the size of round-off."""
