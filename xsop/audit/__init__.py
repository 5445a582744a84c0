"""The audit. Data flow through it once, in this order:

``measure`` turns a cube into a stored audit, and ``series`` and ``maps`` are tools for what is stored. ``checks``
find suspects, and ``causes`` test them. ``review`` runs both, with ``grouping`` and ``ranking``. ``wording`` makes the
sentences, and ``act`` the table and the flags.
"""
