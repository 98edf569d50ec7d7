# A cluster for the Dask Kubernetes operator that grows from no workers to a hundred, and back.
# It needs the Secret distmc-tls, with ca.crt, tls.crt and tls.key. Set the image in both places.
# docs/kubernetes.md shows how to make the Secret and run a job here.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: distmc
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: &podSecurity
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      volumes: &volumes
        - name: tmp
          emptyDir: {}
        - name: tls
          secret:
            secretName: distmc-tls
      containers:
        - name: scheduler
          image: distmc:0.2.0
          command: [dask, scheduler]
          args:
            - --host=tls://[$(POD_IP)]
            - --port=8786
            - --dashboard-address=$(POD_IP):8787
            - --tls-ca-file=/etc/distmc/tls/ca.crt
            - --tls-cert=/etc/distmc/tls/tls.crt
            - --tls-key=/etc/distmc/tls/tls.key
            - --no-dashboard
          env:
            - &podIP
              name: POD_IP
              valueFrom:
                fieldRef:
                  fieldPath: status.podIP
            - &encrypted
              name: DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION
              value: "True"
            # The operator has no certificate, so it must scale through the HTTP API, which is
            # off by default. The NetworkPolicy below keeps everyone else from it.
            - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
              value: '["distributed.http.health", "distributed.http.scheduler.api"]'
          # The operator looks for these port names.
          ports:
            - name: tcp-comm
              containerPort: 8786
            - name: http-dashboard
              containerPort: 8787
          readinessProbe:
            httpGet:
              port: http-dashboard
              path: /health
            timeoutSeconds: 10
          resources:
            requests:
              cpu: 500m
              memory: 512Mi
          securityContext: &containerSecurity
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts: &mounts
            - name: tmp
              mountPath: /tmp
            - name: tls
              mountPath: /etc/distmc/tls
              readOnly: true
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: distmc
        dask.org/component: scheduler
      ports:
        - name: tcp-comm
          port: 8786
          targetPort: tcp-comm
        - name: http-dashboard
          port: 8787
          targetPort: http-dashboard
  worker:
    replicas: 0
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      shareProcessNamespace: true
      securityContext: *podSecurity
      volumes: *volumes
      containers:
        - name: worker
          image: distmc:0.2.0
          command: [dask, worker]
          args:
            - tls://distmc-scheduler:8786
            # The operator sets this variable, and deletes the workers that it retires by name.
            - --name=$(DASK_WORKER_NAME)
            - --host=[$(POD_IP)]
            - --worker-port=8788
            - --nthreads=1
            - --no-nanny
            # Of the worker itself, not of its samples. With none, Dask never lets a worker go
            # while the cluster holds a run's simulator.
            - --memory-limit=4GiB
            - --no-dashboard
            - --dashboard-address=127.0.0.1:8787
            - --tls-ca-file=/etc/distmc/tls/ca.crt
            - --tls-cert=/etc/distmc/tls/tls.crt
            - --tls-key=/etc/distmc/tls/tls.key
          env:
            - *podIP
            - *encrypted
          resources:
            requests:
              cpu: "1"
              memory: 512Mi
          securityContext: *containerSecurity
          volumeMounts: *mounts
---
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: distmc
spec:
  cluster: distmc
  minimum: 0
  maximum: 100
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: distmc-dask
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: distmc
  policyTypes: [Ingress]
  ingress:
    # The cluster's own pods, and the chart's coordinator.
    - from:
        - podSelector:
            matchLabels:
              dask.org/cluster-name: distmc
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: distmc
      ports:
        - port: 8786
        - port: 8788
    # The namespace that the operator is installed in.
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
      ports:
        - port: 8787
