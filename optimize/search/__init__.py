"""From a request to settings, and to the least capacity. `driver.py` has the order of steps."""
