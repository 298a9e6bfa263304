"""What is done with a case's mesh before any solve."""
