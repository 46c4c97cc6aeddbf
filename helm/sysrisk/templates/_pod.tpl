{{/* The arguments of `sysrisk`, as items of a list. */}}
{{- define "sysrisk.arguments" -}}
{{- $job := .Values.job | default dict -}}
{{- if $job.source -}}
- {{ include "sysrisk.command" . }}
- /etc/sysrisk/job/job.toml
{{- if ne (include "sysrisk.command" .) "run" }}{{/* A job file's own `out` is only that of `run`. */}}
- {{ print "--out=" $job.out | quote }}
{{- end }}
{{- if .Values.replace }}
- --replace
{{- end }}
{{- if .Values.strict }}
- --strict
{{- end }}
{{- with .Values.onRevision }}
- --on-revision={{ . }}
{{- end }}
{{- else -}}
- demo
- {{ print "--out=" ($job.out | default "/tmp/demo") | quote }}
{{- with $job.worker_timeout }}
- {{ print "--worker-timeout=" . | quote }}
{{- end }}
{{- with $job.busy_timeout }}
- {{ print "--busy-timeout=" . | quote }}
{{- end }}
{{- with $job.performance_report }}
- {{ print "--performance-report=" . | quote }}
{{- end }}
{{- end }}
{{- end }}

{{/* The variables that the chart sets. Takes what sysrisk.podSpec does. */}}
{{- define "sysrisk.env" -}}
- name: POD_IP
  valueFrom: {fieldRef: {fieldPath: status.podIP}}
- name: POD_CORES
  valueFrom: {resourceFieldRef: {resource: requests.cpu}}
- name: POD_MEMORY
  valueFrom: {resourceFieldRef: {resource: limits.memory}}
- {name: HOME, value: /tmp}
- {name: NUMBA_CACHE_DIR, value: /tmp/numba}
- {name: SYSRISK_POD_STORE, value: {{ include "sysrisk.store" .root | quote }}}
{{- if include "sysrisk.tlsSecret" .root }}
- {name: DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION, value: "True"}
- {name: DASK_DISTRIBUTED__COMM__TLS__CA_FILE, value: /etc/sysrisk/tls/ca.crt}
{{- range list "SCHEDULER" "WORKER" "CLIENT" }}
- {name: DASK_DISTRIBUTED__COMM__TLS__{{ . }}__CERT, value: /etc/sysrisk/tls/tls.crt}
- {name: DASK_DISTRIBUTED__COMM__TLS__{{ . }}__KEY, value: /etc/sysrisk/tls/tls.key}
{{- end }}
{{- end }}
{{- with .env }}
{{ . }}
{{- end }}
{{- end }}

{{/* Every pod's spec. Takes `root`, and `container` and `env`: YAML that is added to the one container. */}}
{{- define "sysrisk.podSpec" -}}
{{- $values := .root.Values -}}
{{- $tls := include "sysrisk.tlsSecret" .root -}}
automountServiceAccountToken: false
{{- /* A Service called dask-anything would otherwise become Dask configuration. */}}
enableServiceLinks: false
{{- with $values.serviceAccountName }}
serviceAccountName: {{ quote . }}
{{- end }}
{{- with $values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- range $key, $value := pick $values "nodeSelector" "tolerations" "affinity" }}
{{- with $value }}
{{ $key }}:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}
securityContext:
  {{- toYaml ($values.podSecurityContext | default dict) | nindent 2 }}
containers:
  - name: sysrisk
    image: {{ print $values.image.repository ":" (toJson $values.image.tag | trimAll "\"" | default .root.Chart.AppVersion) | quote }}
    imagePullPolicy: {{ $values.image.pullPolicy }}
    {{- .container | nindent 4 }}
    env:
      {{- /* The user's variable takes the place of the chart's, since server-side apply refuses a name twice. */}}
      {{- range include "sysrisk.env" . | fromYamlArray }}
      {{- if not (hasKey ($values.env | default dict) .name) }}
      - {{ toJson . }}
      {{- end }}
      {{- end }}
      {{- range $name, $value := $values.env }}
      - name: {{ quote $name }}
        value: {{ ternary $value (toJson $value) (kindIs "string" $value) | quote }}
      {{- end }}
    {{- with $values.envFromSecret }}
    envFrom:
      - secretRef: {name: {{ quote . }}}
    {{- end }}
    resources:
      {{- /* The operator's CRDs take quantities only as strings. */}}
      {{- range $kind, $amounts := include "sysrisk.resources" .root | fromJson }}
      {{ $kind }}:
        {{- range $name, $amount := $amounts }}
        {{ $name }}: {{ toJson $amount | trimAll "\"" | quote }}
        {{- end }}
      {{- end }}
    securityContext:
      allowPrivilegeEscalation: false
      readOnlyRootFilesystem: true
      capabilities: {drop: [ALL]}
    terminationMessagePolicy: FallbackToLogsOnError
    volumeMounts:
      - {name: scratch, mountPath: /tmp}
      {{- if ($values.job).source }}
      - {name: job, mountPath: /etc/sysrisk/job, readOnly: true}
      {{- end }}
      {{- if $tls }}
      - {name: tls, mountPath: /etc/sysrisk/tls, readOnly: true}
      {{- end }}
      {{- if $values.volume.claimName }}
      - {name: data, mountPath: {{ quote $values.volume.mountPath }}}
      {{- end }}
volumes:
  - name: scratch
    emptyDir: {}
  {{- if ($values.job).source }}
  - name: job
    configMap: {name: {{ include "sysrisk.name" .root }}}
  {{- end }}
  {{- with $tls }}
  - name: tls
    secret: {secretName: {{ quote . }}}
  {{- end }}
  {{- with $values.volume.claimName }}
  - name: data
    persistentVolumeClaim: {claimName: {{ quote . }}}
  {{- end }}
{{- end }}
