"""The search for pools of workers: how to divide the threads, and what each pool serves."""
