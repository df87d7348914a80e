"""The compiled hydraulics: arrays in SI units in, arrays out."""
