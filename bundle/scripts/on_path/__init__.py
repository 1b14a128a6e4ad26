"""The folder that `bootstrap.py` puts on `sys.path`. It holds nothing but the name `olfbulb`."""
