# Holds the stores that job.yaml writes. It is a file of its own so that deleting the job keeps them.
# Only the client writes to a store, so the volume need not be shared between nodes.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: rare-dist-results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 10Gi
