"""Jobs turn an archive of any length into a stored result, and add new frames to it later.

A job joins a source of frames (``sources/``) with a task (``task.py``), such as an audit or a chart. One run
(``run.py``) has three stages:

1. The source scans its files, and returns an inventory of their frames.
2. A plan says which frames to compute: all of them (``plan.py``), or those that the output lacks (``append/``).
3. The frames are computed in batches (``batches.py``), and each batch is saved.

A new kind of job needs a task, as in ``audit_task.py``, and a function that sets it up, as in ``audit.py``.
"""
