"""``python -m queuetune`` is the command."""

from importlib import import_module

if __name__ == "__main__":
    import_module("queuetune.studies.cli").main()
