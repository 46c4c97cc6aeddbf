{{/* A Kubernetes quantity, such as 3500m, 2Gi or 4e9, as a plain number. */}}
{{- define "sysrisk.quantity" -}}
{{- $text := toJson . | trimAll "\"" -}}
{{- $suffix := regexFind `[a-zA-Z]+$` $text -}}
{{- $units := dict "" 1 "m" 1e-3 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 -}}
{{- if not (hasKey $units $suffix) -}}
  {{- fail (printf "%s in `resources` has an unknown unit; write cores as 2 or 500m, and memory as 4Gi or 4096Mi" $text) -}}
{{- end -}}
{{ mulf (trimSuffix $suffix $text | float64) (get $units $suffix) }}
{{- end }}

{{/*
`resources`, as the usual policies accept them. A quota on limits.cpu refuses a pod without one, and a LimitRange
would give it a default below its request. The limit is the whole cores that the pod computes on.
*/}}
{{- define "sysrisk.resources" -}}
{{- $resources := deepCopy .Values.resources -}}
{{- if not $resources.limits.cpu -}}
  {{- $_ := set $resources.limits "cpu" (include "sysrisk.quantity" $resources.requests.cpu | float64 | ceil | int | max 1) -}}
{{- end -}}
{{- /* A user who lowers only the limit would otherwise get pods that ask for more than it. */ -}}
{{- $asked := include "sysrisk.quantity" ($resources.requests.memory | default 0) | float64 -}}
{{- if gt $asked (include "sysrisk.quantity" $resources.limits.memory | float64) -}}
  {{- $_ := set $resources.requests "memory" $resources.limits.memory -}}
{{- end -}}
{{ toJson $resources }}
{{- end }}
