{{/*
A Service's name starts with a letter and has no dots. 44 characters leave room, within a host name's 63,
for what a CronJob and a pod's index append.
*/}}
{{- define "sysrisk.name" -}}
{{- $name := ternary .Release.Name (print "sysrisk-" .Release.Name) (hasPrefix "sysrisk" .Release.Name) -}}
{{- if or (gt (len $name) 44) (contains "." $name) -}}
{{ $name | replace "." "-" | trunc 37 }}-{{ sha256sum $name | trunc 6 }}
{{- else -}}
{{ $name }}
{{- end -}}
{{- end }}

{{/*
A Job cannot be changed, so each `helm upgrade` makes a new one, which resumes the last. Under `helm template` and
Argo CD the revision is always 1, so the name also holds a digest of the values. A DaskJob's name has 53 characters.
*/}}
{{- define "sysrisk.jobName" -}}
{{- $digest := list .Release.Name .Chart.Version .Chart.AppVersion (omit .Values "global") | toJson | sha256sum -}}
{{ include "sysrisk.name" . | trunc 40 | trimSuffix "-" }}-{{ .Release.Revision }}-{{ trunc 6 $digest }}
{{- end }}

{{- define "sysrisk.selector" -}}
app.kubernetes.io/name: sysrisk
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "sysrisk.labels" -}}
{{ include "sysrisk.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{- define "sysrisk.metadata" -}}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "sysrisk.labels" . | nindent 2 }}
{{- end }}

{{/* Under `helm upgrade --reuse-values`, a value is absent if the earlier chart did not have it. */}}
{{- define "sysrisk.command" -}}
{{ .Values.command | default "run" }}
{{- end }}

{{/* Workers wait for the scheduler as long as the driver waits for them. */}}
{{- define "sysrisk.workerTimeout" -}}
{{ (.Values.job).worker_timeout | default 300 }}
{{- end }}

{{/* The mode, or `single`: without storage that they share, pods cannot work together. */}}
{{- define "sysrisk.shape" -}}
{{- if and (eq .Values.mode "cluster") (not (and (.Values.job).out (int .Values.workers))) -}}
single
{{- else -}}
{{ .Values.mode }}
{{- end -}}
{{- end }}

{{/* The Secret with the certificates, or nothing where no TLS is spoken. */}}
{{- define "sysrisk.tlsSecret" -}}
{{- $shape := include "sysrisk.shape" . -}}
{{- if has $shape (list "cluster" "operator") -}}
{{ .Values.tls.existingSecret | default (print (include "sysrisk.name" .) "-tls") }}
{{- else if and (eq $shape "existing") (hasPrefix "tls://" .Values.existing.scheduler) -}}
{{ .Values.tls.existingSecret }}
{{- end -}}
{{- end }}

{{/* The results store, or nothing if the run has none that lasts. */}}
{{- define "sysrisk.store" -}}
{{- with (.Values.job).out -}}
{{ ternary . (print (trimSuffix "/" .) "/results.zarr") (not (empty $.Values.job.source)) }}
{{- end -}}
{{- end }}
