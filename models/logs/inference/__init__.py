"""What a log implies about its jobs: their sizes, and distributions that fit them."""
