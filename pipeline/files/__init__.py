"""Users' files: text, tables and models.

May import `errors` and the sampler, and no other stage.
"""
