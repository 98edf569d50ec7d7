{{- /* Renders nothing. It refuses the combinations of values that the schema cannot judge. */ -}}

{{- $address := .Values.externalScheduler -}}
{{- if and $address (include "distmc.hasCluster" .) -}}
{{- fail (printf "externalScheduler is set, but mode=%s starts a scheduler of its own; set mode=coordinator" .Values.mode) -}}
{{- end -}}
{{- if eq .Values.mode "coordinator" -}}
{{- if not $address -}}
{{- fail "mode=coordinator needs the scheduler's address; set externalScheduler=tls://HOST:PORT" -}}
{{- else if not (hasPrefix (include "distmc.protocol" .) $address) -}}
{{- fail (printf "externalScheduler is %s, but tls.enabled is %t; use tls:// with TLS and tcp:// without" $address .Values.tls.enabled) -}}
{{- else if and .Values.tls.enabled (not .Values.tls.existingSecret) -}}
{{- fail (printf "%s would not trust a generated certificate; set tls.existingSecret to a Secret with its ca.crt, tls.crt and tls.key" $address) -}}
{{- end -}}
{{- end -}}
{{- if and .Values.tls.existingSecret (not .Values.tls.enabled) -}}
{{- fail "tls.existingSecret is set, but tls.enabled is false; change one of them" -}}
{{- end -}}
{{- if regexMatch "(:[^/]*|@.*)$" .Values.image.repository -}}
{{- fail (printf "image.repository %q ends in a tag or digest; put that in image.tag" .Values.image.repository) -}}
{{- end -}}

{{- if include "distmc.hasCoordinator" . -}}
{{- $files := include "distmc.jobFiles" . | fromJson -}}
{{- $size := 0 -}}
{{- $cost := 0 -}}
{{- range $path, $encoded := $files -}}
{{- if or (ne $path (clean $path)) (regexMatch "^(/|\\.\\.|\\.$)" $path) -}}
{{- fail (printf "files has the name %q; use a plain relative path, such as model.py or data/input.txt" $path) -}}
{{- end -}}
{{- $content := b64dec $encoded -}}
{{- $dense := regexReplaceAll "[-+.,0-9eE \n]+" $content "" -}}
{{- $size = add $size (len $content) -}}
{{- $cost = add $cost (len $content) (div (mul (len $dense) 3) 5) -}}

{{- /* Helm stores values as JSON, so --reuse-values turns each byte that is not UTF-8 into U+FFFD. */ -}}
{{- if and $.Release.IsUpgrade (contains "\uFFFD" $content) -}}
{{- $intact := false -}}
{{- range (lookup "v1" "ConfigMap" $.Release.Namespace "").items -}}
{{- $intact = or $intact (has $encoded (values (.binaryData | default dict))) -}}
{{- end -}}
{{- if not $intact -}}
{{- fail (printf "%s has gained the replacement character U+FFFD, as happens when Helm reuses a file that is not UTF-8; give it again with --set-file, or put it in the image" $path) -}}
{{- end -}}
{{- end -}}
{{- end -}}

{{- /*
Helm keeps the files twice, compressed and then in base64, in a Secret of at most 1 MiB. A template
cannot compress, so it supposes that only the characters of numbers shrink.
*/ -}}
{{- if gt $cost 458752 -}}
{{- fail (printf "files holds %d bytes, and the limit for such content is %d; put the large ones in the image" $size (div (mul $size 458752) $cost)) -}}
{{- end -}}

{{- $target := .Values.job.path | default "job.toml" -}}
{{- $file := regexReplaceAll ":[^:/]*$" $target "" | clean -}}
{{- /* An absolute path and package.module:name are in the image, which cannot be seen from here. */ -}}
{{- if and (regexMatch "^[^/].*\\.(toml|py)$" $file) (not (hasKey $files $file)) -}}
{{- fail (printf "the job needs %s, but files has [%s]; add --set-file files.%s=%s, or set job.path" $file (keys $files | sortAlpha | join ", ") $file $file) -}}
{{- end -}}
{{- end -}}
