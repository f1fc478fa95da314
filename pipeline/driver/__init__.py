"""One run: survey the store, cut the work into tasks, dispatch them and commit the results.

May import every stage but `commands`.
"""
