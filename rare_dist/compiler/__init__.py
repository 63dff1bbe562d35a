"""Turns a model written in plain Python into vector code behind a function pointer."""
