"""What a store says: queries, tables, figures and the report.

May import `store` and the stages below it.
"""
