{{- if .Values.networkPolicy.enabled }}
{{- $policy := .Values.networkPolicy }}
{{- $release := include "swaywatch.selector" (list . "") | fromYaml }}
{{- $own := dict "podSelector" (dict "matchLabels" $release) }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "swaywatch.fullname" . }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "swaywatch.labels" (list . "" dict) | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- toYaml $release | nindent 6 }}
  policyTypes: [Ingress{{ if $policy.egress }}, Egress{{ end }}]
  ingress:
    - from: {{- prepend $policy.from $own | toYaml | nindent 8 }}
      ports: [{port: 8000}]
  {{- with $policy.egress }}
  egress:
    - to: {{- list $own | toYaml | nindent 8 }}
      ports: [{port: 8000}]
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- range $w := include "swaywatch.workloads" . | fromJson }}
{{- if and $w.radioNetworks $policy.egress }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ $w.fullname }}
  namespace: {{ quote $.Release.Namespace }}
  labels: {{- include "swaywatch.labels" (list $ $w.name dict) | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "swaywatch.selector" (list $ $w.name) | nindent 6 }}
  policyTypes: [Egress]
  egress:
    - to:
        {{- range $w.radioNetworks }}
        - ipBlock: {cidr: {{ quote . }}}
        {{- end }}
      ports:
        {{- range $w.radioPorts }}
        - {port: {{ int . }}, protocol: UDP}
        {{- end }}
{{- end }}
{{- if and $w.public $policy.publicFrom }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ $w.fullname }}
  namespace: {{ quote $.Release.Namespace }}
  labels: {{- include "swaywatch.labels" (list $ $w.name dict) | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "swaywatch.selector" (list $ $w.name) | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - from: {{- toYaml $policy.publicFrom | nindent 8 }}
      ports: [{port: 8000}]
{{- end }}
{{- end }}
{{- end }}
