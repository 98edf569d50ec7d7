apiVersion: v2
name: distmc
description: Estimate a simulator's mean to a chosen tolerance, on a Dask cluster of its own
type: application
version: 0.2.0
appVersion: "0.2.0"
# The schemas of older versions refuse a podFailurePolicy rule that has exit codes alone.
kubeVersion: ">=1.29.0-0"
keywords:
  - monte-carlo
  - simulation
  - dask
