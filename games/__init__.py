"""Reserved for models of priority that is for sale. It has no public names."""

__all__: list[str] = []
