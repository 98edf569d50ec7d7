"""Clusters that distmc starts and ends: on a batch system, or over SSH.

All of this runs in the caller's process, apart from `node`, which runs on each SSH host.
"""
