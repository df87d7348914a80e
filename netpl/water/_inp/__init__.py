"""EPANET's .inp format: text to rows, rows to a checked description, and back to text."""
