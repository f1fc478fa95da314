"""What a task runs: allocation, measurement and validation. It opens no file.

May import `store`, for its variables, and the stages below it.
"""
