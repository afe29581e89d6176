"""Compiled programs and chains, on cores, devices and hosts."""
