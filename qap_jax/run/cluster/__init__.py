"""Shares one search among several processes, in either of two ways.

With `executor/`, one caller holds all runs, and sends some at a time to the workers of an executor. With
`distributed/`, all processes make the same call, and each searches its own share. Either way a process searches with
the usual `Schedule`, and runs travel as the snapshots of `storage/snapshot.py`, which can be merged in any order.
"""
