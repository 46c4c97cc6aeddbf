{{- define "sysrisk.jobContainer" -}}
{{- $shape := include "sysrisk.shape" . -}}
{{- if eq $shape "cluster" -}}
command: [python, -m, sysrisk_dask.cli.pod, member]
ports:
  - {name: tcp-comm, containerPort: 8786}
{{- else -}}
command: [sysrisk]
{{- end }}
args:
  {{- include "sysrisk.arguments" . | nindent 2 }}
  {{- if eq $shape "single" }}
  - --workers=$(POD_CORES)
  {{- else if eq $shape "existing" }}
  - {{ print "--scheduler=" .Values.existing.scheduler | quote }}
  {{- end }}
{{- end -}}

{{- define "sysrisk.memberEnv" -}}
- name: POD_JOB_NAME
  valueFrom: {fieldRef: {fieldPath: "metadata.labels['batch.kubernetes.io/job-name']"}}
- {name: SCHEDULER_HOST, value: "$(POD_JOB_NAME)-0.{{ include "sysrisk.name" . }}"}
- {name: SCHEDULER_PORT, value: "8786"}
- {name: SCHEDULER_TIMEOUT, value: {{ include "sysrisk.workerTimeout" . | quote }}}
- {name: WORKER_PODS, value: {{ int .Values.workers | quote }}}
- {name: DASHBOARD_PORT, value: "8787"}
{{- end -}}

{{- define "sysrisk.jobSpec" -}}
{{- $isCluster := eq (include "sysrisk.shape" .) "cluster" -}}
{{- $pods := ternary (add1 (int .Values.workers)) 1 $isCluster -}}
# Pod 0 drives the run, and its outcome is the Job's. Any others are workers.
completionMode: Indexed
completions: {{ $pods }}
parallelism: {{ $pods }}
successPolicy:
  rules:
    - succeededIndexes: "0"
backoffLimitPerIndex: {{ int .Values.retries }}
# Otherwise the workers would go on waiting for a driver that has used up its retries.
maxFailedIndexes: 0
podFailurePolicy:
  rules:
    - action: Ignore
      onPodConditions:
        - {type: DisruptionTarget, status: "True"}
    - action: FailJob
      onExitCodes: {containerName: sysrisk, operator: In, values: [2]}
    # A worker that makes room for a driver which may be pending.
    - action: Ignore
      onExitCodes: {containerName: sysrisk, operator: In, values: [75]}
{{- with int .Values.activeDeadlineSeconds }}
activeDeadlineSeconds: {{ . }}
{{- end }}
template:
  metadata:
    labels:
      {{- merge (include "sysrisk.labels" . | fromYaml) (.Values.podLabels | default dict) | toYaml | nindent 6 }}
    {{- with .Values.podAnnotations }}
    annotations:
      {{- toYaml . | nindent 6 }}
    {{- end }}
  spec:
    restartPolicy: Never
    {{- if $isCluster }}
    subdomain: {{ include "sysrisk.name" . }}
    {{- end }}
    {{- $env := ternary (include "sysrisk.memberEnv" .) "" $isCluster }}
    {{- include "sysrisk.podSpec" (dict "root" . "container" (include "sysrisk.jobContainer" .) "env" $env) | nindent 4 }}
{{- end -}}

{{- if ne .Values.mode "operator" }}
apiVersion: batch/v1
{{- if .Values.schedule }}
kind: CronJob
metadata:
  name: {{ include "sysrisk.name" . }}
  {{- include "sysrisk.metadata" . | nindent 2 }}
spec:
  schedule: {{ quote .Values.schedule }}
  timeZone: {{ quote .Values.timeZone }}
  concurrencyPolicy: Forbid
  jobTemplate:
    metadata:
      labels:
        {{- include "sysrisk.labels" . | nindent 8 }}
    spec:
      {{- include "sysrisk.jobSpec" . | nindent 6 }}
{{- else }}
kind: Job
metadata:
  name: {{ include "sysrisk.jobName" . }}
  {{- include "sysrisk.metadata" . | nindent 2 }}
spec:
  {{- include "sysrisk.jobSpec" . | nindent 2 }}
{{- end }}
{{- end }}
