"""A package for each stage, and `pipeline`, which puts them in order.

In each, `__init__` declares what the stage reads and what it hands over, `work` does its work, and `results`
loads what it wrote as the objects that the methods take, for the stages after it.
"""
