# One daemon with its store, at factord:7411 over TLS. It needs the image of deploy/container, and:
#   kubectl create secret tls factord-tls --cert server.pem --key server.key
#   kubectl create secret generic factord-tokens --from-file tokens
apiVersion: v1
kind: ConfigMap
metadata:
  name: factord
data:
  # The budgets for memory and threads follow the container's limits.
  factord.conf: |
    listen = 0.0.0.0:7411
    tls-cert = /etc/factord/tls/tls.crt
    tls-key = /etc/factord/tls/tls.key
    tokens = /etc/factord/tokens/tokens
    store = /var/lib/factord/store
    disk = 90G
    metrics = 0.0.0.0:9411
    log-format = json
---
apiVersion: v1
kind: Service
metadata:
  name: factord
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: factord
  ports:
    - name: solver
      port: 7411
    - name: metrics
      port: 9411
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: factord
spec:
  serviceName: factord
  # Daemons share no handles and no store, so each one needs a name of its own.
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: factord
  template:
    metadata:
      labels:
        app.kubernetes.io/name: factord
    spec:
      automountServiceAccountToken: false
      # It would set variables whose names begin with FACTORD_.
      enableServiceLinks: false
      # For draining, and for writing sessions and the cache.
      terminationGracePeriodSeconds: 300
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        # Otherwise each start would open the store to the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: factord
          image: factord:0.1.0
          command: [factord, --config, /etc/factord/config/factord.conf]
          ports:
            - name: solver
              containerPort: 7411
            - name: metrics
              containerPort: 9411
          resources:
            limits:
              cpu: "4"
              memory: 16Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          # The health service answers in plain text on the TLS port.
          startupProbe:
            grpc:
              port: 7411
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            grpc:
              port: 7411
            timeoutSeconds: 5
          livenessProbe:
            grpc:
              port: 7411
            periodSeconds: 30
            timeoutSeconds: 10
          volumeMounts:
            - name: store
              mountPath: /var/lib/factord
            - name: config
              mountPath: /etc/factord/config
              readOnly: true
            - name: tls
              mountPath: /etc/factord/tls
              readOnly: true
            - name: tokens
              mountPath: /etc/factord/tokens
              readOnly: true
      volumes:
        - name: config
          configMap:
            name: factord
        # The daemon refuses secrets that every user can read. 288 is the mode 0440.
        - name: tls
          secret:
            secretName: factord-tls
            defaultMode: 288
        - name: tokens
          secret:
            secretName: factord-tokens
            defaultMode: 288
  volumeClaimTemplates:
    - metadata:
        name: store
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 100Gi
