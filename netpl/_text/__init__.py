"""The text layer that every reader and writer shares: decoding, tables and safe output.

Import from the module that does the job, so that a reader loads only what it uses.
"""
