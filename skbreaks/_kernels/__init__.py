"""Compiled inner loops: arrays in and arrays out, with no knowledge of tables or units."""
