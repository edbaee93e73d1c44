"""Helpers that know nothing of queues: arrays, compiling, quadrature, cores and safe text."""
