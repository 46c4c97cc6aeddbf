{{- define "sysrisk.runnerContainer" -}}
command: [python, -m, sysrisk_dask.cli.pod, retry, {{ int .Values.retries | quote }}]
args:
  {{- include "sysrisk.arguments" . | nindent 2 }}
  - --scheduler=$(DASK_SCHEDULER_ADDRESS)
{{- end -}}

{{- define "sysrisk.schedulerContainer" -}}
command: [dask, scheduler]
args:
  - --host=tls://$(POD_IP):8786
  - --dashboard-address=$(POD_IP):8787,127.0.0.1:8787
  - --preload=sysrisk_dask.engine.dashboard
ports:
  - {name: tcp-comm, containerPort: 8786, protocol: TCP}
  - {name: http-dashboard, containerPort: 8787, protocol: TCP}
readinessProbe:
  httpGet: {path: /health, port: http-dashboard}
{{- end -}}

{{- /* The operator has no certificate, so it scales the cluster through the scheduler's HTTP API. */ -}}
{{- define "sysrisk.schedulerEnv" -}}
- name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
  value: >-
    ["distributed.http.scheduler.api", "distributed.http.scheduler.info", "distributed.http.scheduler.json",
    "distributed.http.health", "distributed.http.statics"]
{{- end -}}

{{- /* One process to a pod: the operator removes a retired worker by its name, which it sets. */ -}}
{{- define "sysrisk.workerContainer" -}}
command: [dask, worker]
args:
  - $(DASK_SCHEDULER_ADDRESS)
  - --name=$(DASK_WORKER_NAME)
  - --host=$(POD_IP)
  - --nthreads=$(POD_CORES)
  - --memory-limit=$(POD_MEMORY)
  - --death-timeout={{ max 60 (include "sysrisk.workerTimeout" . | float64 | ceil) }}
  - --preload=sysrisk_dask.engine.worker_log
  - --no-dashboard
  - --dashboard-address=127.0.0.1:0
{{- end -}}

{{- if eq .Values.mode "operator" }}
{{- $name := include "sysrisk.jobName" . }}
{{- $address := printf "- {name: DASK_SCHEDULER_ADDRESS, value: \"tls://%s-scheduler:8786\"}" $name }}
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  # The operator copies labels and annotations to every pod.
  labels:
    {{- merge (include "sysrisk.labels" . | fromYaml) (.Values.podLabels | default dict) | toYaml | nindent 4 }}
  {{- with .Values.podAnnotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  job:
    spec:
      restartPolicy: Never
      {{- include "sysrisk.podSpec" (dict "root" . "container" (include "sysrisk.runnerContainer" .) "env" $address) | nindent 6 }}
  cluster:
    spec:
      worker:
        replicas: {{ int .Values.workers }}
        spec:
          {{- include "sysrisk.podSpec" (dict "root" . "container" (include "sysrisk.workerContainer" .) "env" $address) | nindent 10 }}
      scheduler:
        spec:
          {{- $env := include "sysrisk.schedulerEnv" . }}
          {{- include "sysrisk.podSpec" (dict "root" . "container" (include "sysrisk.schedulerContainer" .) "env" $env) | nindent 10 }}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: {{ $name }}
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
            - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}
---
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: {{ $name }}
  {{- include "sysrisk.metadata" . | nindent 2 }}
spec:
  cluster: {{ $name }}
  minimum: {{ int .Values.workers }}
  maximum: {{ int .Values.operator.maxWorkers }}
{{- end }}
