"""Convex min-cost flows: the problem, its solution, and the way in from networkx and files."""
