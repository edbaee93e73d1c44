"""The methods that choose settings. `driver.py` says which is used when."""
