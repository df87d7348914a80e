"""From a description in the file's units to the kernels' arrays in SI.

Each builder is a pure function of its arguments, so that a changed copy of a network can keep
every part whose arguments are still the same objects.
"""
