"""What is measured and chosen for a case before its equations are written. It holds on any mesh."""
