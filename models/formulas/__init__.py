"""The two exact models: closed formulas, and Markov chains.

The papers' own results are beside this folder, where users import them: `dps`, `limits`,
`decomposition`, `interpolation` and `transient`.
"""
