"""Readers and writers of traffic files and graphs. Each module is imported when first used."""
