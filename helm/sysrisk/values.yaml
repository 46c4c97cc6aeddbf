# Built from deploy/Dockerfile. The project publishes no image.
image:
  repository: sysrisk-dask
  tag: ""  # default: the chart's appVersion
  pullPolicy: IfNotPresent
  pullSecrets: []  # names of Secrets

# What to compute: `run` (SRISK), `mes` or `crisk`. Each writes the store that job.out names.
command: run

# The job file, with the same keys and tables, such as:
#   source: s3://bucket/panel.zarr
#   out: s3://bucket/results.zarr
#   start: 2020-01-01
# With no `source` the demo runs. With no `out` either, it runs in one pod and leaves only its log.
# A null means the setting's default; for no cap, write `return_cap: none`.
job: {}

# Compute anew if the settings or the history differ from those of the stored results.
replace: false

# Pass --strict: a new flag on the data, or a loss of firms or history, fails the Job.
strict: false

# If the source has revised its history: refuse, recompute or keep. Passed as --on-revision, unless empty.
onRevision: ""

# cluster:  the Job brings its own scheduler and workers.
# existing: one pod sends the work to `existing.scheduler`.
# operator: a DaskJob and a DaskAutoscaler, for the Dask operator.
mode: cluster

# Worker pods. With 0, mode `cluster` computes in a single pod. In mode `operator`, the fewest.
workers: 2

existing:
  scheduler: ""  # tls://host:8786, with tls.existingSecret; or tcp://host:8786

operator:
  maxWorkers: 8
  namespace: dask-operator  # where the operator runs, for the NetworkPolicy

# A cron expression, such as "0 5 * * 2-6", makes a CronJob. Not in mode `operator`.
schedule: ""
timeZone: Etc/UTC

# How often a failed run resumes. Bad input is never retried, and a pre-empted pod does not count.
retries: 6
# Seconds after which a Job fails; 0 for no limit. Not in mode `operator`.
activeDeadlineSeconds: 0

# Plain environment variables, such as AWS_ENDPOINT_URL or AWS_DEFAULT_REGION.
env: {}
# A Secret whose keys become environment variables, such as AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.
envFromSecret: ""

# A PersistentVolumeClaim in place of S3, or beside it. Pods on several nodes need ReadWriteMany.
volume:
  claimName: ""
  mountPath: /data

# For each pod. A worker pod computes on requests.cpu cores, which share limits.memory.
# The chart refuses less than 640Mi for a core; 2Gi is usual. Without limits.cpu, it sets that to those cores.
resources:
  requests:
    cpu: 1
    memory: 2Gi
  limits:
    memory: 2Gi

tls:
  # A Secret with ca.crt, tls.crt and tls.key. Default: the chart makes one.
  existingSecret: ""

networkPolicy:
  enabled: true

serviceAccountName: ""  # an existing one, such as one bound to a cloud role
nodeSelector: {}
tolerations: []
affinity: {}
podLabels: {}
podAnnotations: {}
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile:
    type: RuntimeDefault
