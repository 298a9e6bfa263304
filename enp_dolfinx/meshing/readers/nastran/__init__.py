"""Reads Nastran files."""
