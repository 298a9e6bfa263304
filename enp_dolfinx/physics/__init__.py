"""The electroneutral Nernst-Planck equations, as the terms of a `Problem`."""
