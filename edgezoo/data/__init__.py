"""Turns files, arrays and DataFrames into recordings."""
