"""The printed overview, the pictures and report.html."""
