"""An electrochemical cell as the studies and the results see it: named fields and outputs.

The physics implements this interface. Nothing here knows which model or which materials a case has.
"""
