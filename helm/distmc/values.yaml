# What the release runs:
#   full         a scheduler, workers and the coordinator
#   cluster      a scheduler and workers, for your own clients
#   coordinator  the coordinator alone, on the scheduler at `externalScheduler`
#   results      one idle pod with the volume mounted, to copy files from
mode: full

# For mode=coordinator: tls://HOST:PORT, or tcp://HOST:PORT with tls.enabled=false.
externalScheduler: ""

# Built from deploy/Dockerfile. Every pod uses it, so their versions agree.
image:
  repository: distmc
  # Empty means the chart's appVersion. Give each build a new tag, or nodes keep the old one.
  tag: ""
  pullPolicy: IfNotPresent
  # Names of Secrets.
  pullSecrets: []

# Files that appear in the coordinator's folder, /job, byte for byte; 280 KiB in all, or
# 448 KiB of numbers:
#   --set-file files.job.toml=job.toml --set-file files.model.py=model.py
files: {}

job:
  # What `distmc run` runs: a job file or FILE.py:FUNCTION, among `files` or at an absolute path in
  # the image. Empty means job.toml, or the built-in example if there are no files.
  path: ""
  # The run keeps NAME.sqlite, NAME.json and NAME.html in /data. Another simulator or seed needs
  # another name. Empty means "run", or "example" for the built-in example.
  name: ""
  # These override the job file.
  absTol: ""
  relTol: ""
  # More flags for `distmc run`, such as [--max-samples, 100000].
  args: []

coordinator:
  # How often a lost scheduler, a checkpoint in use or a crash is retried. Evictions do not count.
  backoffLimit: 50
  # How long each attempt waits for the scheduler.
  connectTimeoutSeconds: 60
  resources:
    requests:
      cpu: 500m
      memory: 512Mi
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""
  podAnnotations: {}
  podLabels: {}

scheduler:
  port: 8786
  resources:
    requests:
      cpu: 500m
      memory: 512Mi
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""
  podAnnotations: {}
  podLabels: {}

worker:
  replicas: 2
  # Samples that one pod runs at once.
  threads: 1
  # Dask worker resources, for a job that asks for `resources`: {GPU: 1}.
  daskResources: {}
  # A pod that is deleted takes no new samples, and has this long to finish those it is running.
  terminationGracePeriodSeconds: 600
  # Above 0, workers exit for good once the scheduler has had no work for this long. They then run
  # as a Job, not a Deployment. Allow time for an evicted coordinator to come back: 900 is prudent.
  idleSeconds: 0
  # With no CPU request or limit here, a pod requests one CPU for each thread.
  resources:
    requests:
      memory: 512Mi
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""
  podAnnotations: {}
  podLabels: {}

# For the pods that load the simulator: the coordinator and the workers.
simulator:
  env: []
  envFrom: []
  volumes: []
  volumeMounts: []

# The volume for checkpoints and results. `helm uninstall` leaves it in place.
persistence:
  existingClaim: ""
  size: 1Gi
  # Empty means the cluster's default class.
  storageClass: ""
  accessMode: ReadWriteOnce

# Whoever can talk to a Dask scheduler can run code on its workers, so both ends show a certificate.
tls:
  enabled: true
  # A Secret with ca.crt, tls.crt and tls.key. Empty means one that is generated at install.
  existingSecret: ""

networkPolicy:
  enabled: true
  # NetworkPolicy peers that may reach the scheduler, besides the release's own pods.
  clients: []

# Merged into each pod's security context.
podSecurityContext:
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001

# No pod mounts this account's token.
serviceAccountName: ""
