"""Computes the flow, and makes any flow conserve mass exactly."""
