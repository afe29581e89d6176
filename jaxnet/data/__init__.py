"""Networks: reading, converting and checking. NumPy and pandas only."""
