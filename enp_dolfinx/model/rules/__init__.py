"""What must hold between the parts of a case. A case is checked when it is made."""
