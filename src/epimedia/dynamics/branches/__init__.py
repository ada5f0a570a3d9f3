"""Equilibria as parameters change."""
