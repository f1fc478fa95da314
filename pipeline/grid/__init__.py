"""What a sweep ranges over: axes, cases, cells, models, schedules and settings.

May import `files`.
"""
