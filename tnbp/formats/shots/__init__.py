"""Shots in files."""
